"""The whole clinic, put together and served."""
