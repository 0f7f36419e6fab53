"""One graph on each recording of a cohort."""
