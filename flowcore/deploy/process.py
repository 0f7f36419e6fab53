"""Starts a request in a child process, which dies with its parent. `cli/child.py` is the other end."""

import json
import os
import subprocess
import sys
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import IO, TypeVar

import msgspec

from .request import Request

#: A host's part that keeps being killed is started again this many times.
MOST_RESTARTS = 100
#: A part that has failed, or heard of a failure, says why and ends by itself; one still waiting for a peer does not.
GRACE_S = 1.0

_Message = TypeVar("_Message", "Task", "Outcome")


@dataclass(frozen=True)
class Task:
    """A child reads its Task from its standard input. If `outcome` names a file, it writes its Outcome there."""

    request: Request
    outcome: Path | None


@dataclass
class Outcome:
    """`read` holds each file that the child read, with its stamp at that time."""

    error: str = ""
    read: dict[str, list[int]] = field(default_factory=dict)


def encode(message: Task | Outcome) -> bytes:
    # The standard library's JSON, since it can carry a file's name that is not UTF-8.
    return json.dumps(asdict(message), default=os.fspath).encode() + b"\n"


def decode(line: bytes, kind: type[_Message]) -> _Message:
    return msgspec.convert(json.loads(line), kind, dec_hook=lambda _, text: Path(text))


def start_child(
    request: Request, folder: str, stdout: int | IO[bytes], stderr: int | IO[bytes] | None, outcome: Path | None = None
) -> "subprocess.Popen[bytes]":
    """Start a request in a folder. Ctrl-C does not reach it, so that its parent decides."""
    # The child ignores its arguments; they tell a person who lists the processes which is which.
    label = [f"--host={request.options.host}"] if request.options.host else []
    child = subprocess.Popen(
        [sys.executable, "-P", "-u", "-m", "flowcore.cli.child", *label],
        cwd=folder,
        env={**os.environ, "PYTHONIOENCODING": "utf-8:replace"},
        stdin=subprocess.PIPE,
        stdout=stdout,
        stderr=stderr,
        start_new_session=True,
    )
    assert child.stdin is not None
    # If it has died already, its exit status tells.
    with suppress(BrokenPipeError):
        child.stdin.write(encode(Task(request, outcome)))
        child.stdin.flush()
    return child
