"""The live scope. A station beside each engine answers the page's questions; the server only carries them."""
