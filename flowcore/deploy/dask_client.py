"""The little of Dask that `batch --cluster` and `run --cluster` share."""

import importlib
import logging
from typing import Any

from ..core.errors import InputError, missing_extra, quote
from .parts import Say

CONNECT_WITHIN_S = 10


def dask() -> Any:
    """Return the module `distributed`, which is optional, slow to import and mostly untyped."""
    try:
        return importlib.import_module("distributed")
    except ImportError:
        raise missing_extra("--cluster", "cluster", "Dask") from None


def connect(address: str, say: Say) -> Any:
    """Return a client of an existing scheduler."""
    distributed = dask()
    # It logs tracebacks of the very errors that it raises.
    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)
    try:
        client = distributed.Client(address, timeout=CONNECT_WITHIN_S, set_as_default=False)
    except (OSError, ValueError) as error:
        remedy = "give the address that 'dask scheduler' prints, such as tcp://127.0.0.1:8786"
        raise InputError(f"cannot reach a Dask scheduler at {quote(address)}: {error}", remedy) from None
    if not client.nthreads():
        say(f"{address} has no workers yet; waiting for one", error=True)
    return client


def task_is_cancelled() -> bool:
    """Within a task, tell whether its client has given it up or has gone. Dask itself cannot interrupt a task."""
    worker = dask().get_worker()
    task = worker.state.tasks.get(worker.get_current_task())
    return task is None or task.state == "cancelled"
