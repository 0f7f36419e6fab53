"""Our protocol for the cuff, version 1: bridge packets with the sensor's frames one way, and drive commands back."""

import math
import struct

from ..bridge import packets
from . import hsc

RATE_HZ = 100
SAMPLES_A_SLOT = RATE_HZ // packets.SLOTS_PER_S
CHIP = packets.ChipFormat(code=0x28, frame_bytes=hsc.FRAME_BYTES, rates=(RATE_HZ,))
#: A command holds for this long from the slot that it names. With none in force, the firmware vents.
LEASE_SLOTS = 2 * packets.SLOTS_PER_S
DRIVE = struct.Struct("<?H")  # the pump; the valve's duty in 0.01 %

# The valve is open without current, and more duty closes it. These fit the paper's 88.3 mmHg/s when it is open and
# about 4.5 mmHg/s at 11.69 %, from 160 mmHg.
_OPEN_PER_S = 0.55
_DUTY_PER_E_FOLD = 4.1
OPEN_PCT, SHUT_PCT = 0.0, 100.0


def command(slot: int, pump: bool, valve_pct: float) -> bytes:
    return packets.packet(CHIP.code, slot, DRIVE.pack(pump, round(100 * valve_pct)))


def outflow(valve_pct: float) -> float:
    """Return the share of its pressure that a standard cuff loses in a second."""
    return _OPEN_PER_S * math.exp(-valve_pct / _DUTY_PER_E_FOLD)


def duty_for(share_per_s: float) -> float:
    """Return the duty in % that gives an `outflow`, as far as the valve goes."""
    return min(max(_DUTY_PER_E_FOLD * math.log(_OPEN_PER_S / share_per_s), OPEN_PCT), SHUT_PCT)
