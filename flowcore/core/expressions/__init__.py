"""The one expression language, for signals, fields of events and parameters. See docs/expressions.md."""

from .checker import Variable
from .expression import Expression, constant
from .program import Program, Statistic

__all__ = ["Expression", "Program", "Statistic", "Variable", "constant"]
