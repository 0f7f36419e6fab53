"""Recordings in and out, a piece at a time."""

from .contracts import EventReader, SignalReader, Writer
from .opening import (
    check_writable,
    list_contents,
    open_events,
    open_signal,
    open_writer,
    output_ending,
    output_formats,
    split_address,
    writer_files,
)
from .recording import Recording

__all__ = [
    "EventReader",
    "Recording",
    "SignalReader",
    "Writer",
    "check_writable",
    "list_contents",
    "open_events",
    "open_signal",
    "open_writer",
    "output_ending",
    "output_formats",
    "split_address",
    "writer_files",
]
