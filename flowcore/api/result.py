"""What a Python caller gets back."""

from typing import Any

from ..core.errors import RunError, quote, suggest
from ..run.loop import Run


class Result(dict[str, Any]):
    """Each output's Signal or Events by name. `record` is the account of the run, as in run.json."""

    record: dict[str, Any]

    def __missing__(self, name: str) -> None:
        raise KeyError(f"no output {quote(name)}; {suggest(name, self, 'outputs')}")


def result_of(run: Run) -> Result:
    result = Result(run.collect())
    result.record = run.record()
    return result


def keep_result(run: Run, error: BaseException) -> None:
    """Put what a failed run had completed on its error, since the call that would have returned it raises."""
    if isinstance(error, RunError) and error.result is None:
        error.result = result_of(run)
