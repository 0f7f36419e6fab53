"""`flowcore batch`: one graph on each recording of a cohort."""
