"""`flowcore convert`: a recording in another format."""
