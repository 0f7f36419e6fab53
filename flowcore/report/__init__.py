"""The HTML report of a run."""

from .page import Report

__all__ = ["Report"]
