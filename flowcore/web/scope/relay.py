"""Carry the page's questions from the process that serves it to the parts of `--split`, by private sockets."""

import socket
import socketserver
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import msgspec

from .messages import Answerer, Look, ViewerRequest, pack

_ANSWER_WITHIN_S = 8.0
_LENGTH_BYTES = 4


def ask(path: Path, viewer: int, request: ViewerRequest) -> bytes:
    """Return a part's answer to a request. One that is starting, or being started again, is reported as absent."""
    with suppress(OSError), socket.socket(socket.AF_UNIX) as connection:
        connection.settimeout(_ANSWER_WITHIN_S)
        connection.connect(str(path))
        connection.sendall(msgspec.json.encode([viewer, request]) + b"\n")
        with connection.makefile("rb") as file:
            length, answer = file.read(_LENGTH_BYTES), file.read()
        if answer and len(answer) == int.from_bytes(length):
            return answer
    if isinstance(request, Look):
        return pack({"status": "absent", "message": "", "pieces": []})
    return pack({"refused": "its host does not answer", "remedy": "check the value shown, once the host is back"})


@contextmanager
def offering(answer: Answerer, path: Path) -> Iterator[None]:
    """Answer requests on a socket at `path`, while the block runs."""

    class Handler(socketserver.StreamRequestHandler):
        timeout = _ANSWER_WITHIN_S

        def handle(self) -> None:
            with suppress(OSError, msgspec.DecodeError):
                packed = answer(*msgspec.json.decode(self.rfile.readline(), type=tuple[int, ViewerRequest]))
                self.wfile.write(len(packed).to_bytes(_LENGTH_BYTES) + packed)

    # One that was killed has left its socket behind.
    path.unlink(missing_ok=True)
    with socketserver.ThreadingUnixStreamServer(str(path), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.1], name="flowcore scope", daemon=True).start()
        try:
            yield
        finally:
            server.shutdown()
