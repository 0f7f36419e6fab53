"""The pressure logger and its card."""
