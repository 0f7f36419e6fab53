"""Where a device's bytes come from: a serial port, a TCP server or a file."""

import re
import socket
from contextlib import suppress
from pathlib import Path
from typing import Protocol

READ_TIMEOUT_S = 0.02
_CONNECT_TIMEOUT_S = 0.4
_MOST_BYTES = 1 << 16
_MOST_TCP_BYTES = 1 << 18
_TCP_ADDRESS = re.compile(r"(?:tcp://|socket://)?(?:\[([0-9a-fA-F:]+)\]|([\w.-]+)):(\d{1,5})")


class Transport(Protocol):
    """Making one connects. Making, reading and writing raise OSError when the link is down."""

    #: Seconds without bytes after which the device counts as gone.
    patience: float

    def read(self) -> bytes:
        """What arrives within READ_TIMEOUT_S, which may be nothing."""

    def write(self, data: bytes) -> None:
        """Send what the link takes within READ_TIMEOUT_S, and drop the rest."""

    def close(self) -> None: ...


class SerialPort:
    # An RS-232 cable that is pulled out raises no error; it only falls silent.
    patience = 1.0

    def __init__(self, path: str, baud: int) -> None:
        import serial

        try:
            self._port = serial.Serial(path, baud, timeout=READ_TIMEOUT_S, write_timeout=READ_TIMEOUT_S, exclusive=True)
        except ValueError as error:
            raise OSError(error) from error

    def read(self) -> bytes:
        # Only what is waiting, since a longer read that ends in an error would lose what it had gathered.
        return self._port.read(max(self._port.in_waiting, 1))

    def write(self, data: bytes) -> None:
        from serial import SerialTimeoutException

        with suppress(SerialTimeoutException):
            self._port.write(data)

    def close(self) -> None:
        self._port.close()


class TcpClient:
    # A network may stall and then deliver everything.
    patience = 5.0

    def __init__(self, host: str, port: int) -> None:
        self._socket = socket.create_connection((host, port), _CONNECT_TIMEOUT_S)
        self._socket.settimeout(READ_TIMEOUT_S)

    def read(self) -> bytes:
        try:
            data = self._socket.recv(_MOST_TCP_BYTES)
        except TimeoutError:
            return b""
        if not data:
            raise ConnectionError("the device closed the connection")
        return data

    def write(self, data: bytes) -> None:
        with suppress(TimeoutError):
            self._socket.sendall(data)

    def close(self) -> None:
        self._socket.close()


def connect(address: str, baud: int) -> Transport:
    """Open `HOST:PORT` or `tcp://HOST:PORT` as TCP, and anything else as a serial port."""
    if not (match := _TCP_ADDRESS.fullmatch(address)):
        return SerialPort(address, baud)
    if int(match[3]) > 65535:
        raise OSError("TCP ports go up to 65535")
    return TcpClient(match[1] or match[2], int(match[3]))


def read_stretch(path: Path, offset: int, most: int = _MOST_BYTES) -> bytes:
    with path.open("rb") as file:
        file.seek(offset)
        return file.read(most)
