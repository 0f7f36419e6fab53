"""The kit for writing a device, which is a transport, a pure decoder and an emulator. See docs/writing-devices.md."""

from .base import Decoder, Device, DeviceState, Discoverable, HasCard
from .connection import Outage
from .pieces import Pieces, Ports, gap_in_all, joined, with_gaps
from .transports import Transport, open_transport

__all__ = [
    "Decoder",
    "Device",
    "DeviceState",
    "Discoverable",
    "HasCard",
    "Outage",
    "Pieces",
    "Ports",
    "Transport",
    "gap_in_all",
    "joined",
    "open_transport",
    "with_gaps",
]
