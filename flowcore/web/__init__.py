"""Pages in the browser: the live scope and the clinic. They need the extra `web`."""
