"""What the fuzzer asks of a target, and a mutator for those whose input is msgpack."""

import math
import random

import msgspec
import numpy as np

from flowcore.core.codec import pack, unpack

_ODD_VALUES = [None, True, 0, 1, -1, 2**31, 2**53, 2**63 - 1, -(2**63), 2**64 - 1, 0.5, 1e-320, 1e18, -1e308, 1e308]
_ODD_VALUES += [math.nan, math.inf, -math.inf, "", "x", "time_s", b"", bytes(8), [], [[]], [0, 0], {}, {"x": 1}]


class Target:
    """`run` may raise flowcore's own errors. It runs in an empty folder, after `seeds`."""

    words = ()
    longest_input = 1 << 15

    def seeds(self):
        raise NotImplementedError

    def run(self, data):
        raise NotImplementedError

    def mutator(self, mutate_bytes):
        return None

    def pumped(self, data, size):
        """Repeat a stretch of the data up to this size. The data itself chooses which, so a replay does the same."""
        at, length = sum(data) % len(data), 4 ** (sum(data[::2]) % 6)
        stretch = data[at : at + length]
        return data[:at] + stretch * (size // len(stretch)) + data[at:]


class PackedTarget(Target):
    """Changing bytes mostly breaks the msgpack, so most changes are made to its values."""

    def mutator(self, mutate_bytes):
        def mutate(data, most, seed):
            chance = random.Random(seed)
            try:
                new = pack(_changed(unpack(data), chance)) if chance.random() < 0.8 else b""
            except (ValueError, TypeError, OverflowError, RecursionError, msgspec.EncodeError):
                new = b""
            return new if 0 < len(new) <= most else mutate_bytes(data, most)

        return mutate


def _places(value):
    keys = value if isinstance(value, dict) else range(len(value)) if isinstance(value, list) else ()
    return [place for key in keys for place in ((value, key), *_places(value[key]))]


def _changed(whole, chance):
    places = _places(top := [whole])
    (owner, key), (other, other_key) = chance.choice(places), chance.choice(places)
    value, how = owner[key], chance.randrange(8)
    if how == 0 and owner is not top:
        del owner[key]
    elif how == 1 and isinstance(owner, list):
        owner.insert(key, value)
    elif how == 2:
        owner[key] = unpack(pack(other[other_key]))
    elif how < 6 and isinstance(value, int | float):
        owner[key] = (
            not value if isinstance(value, bool) else value + chance.choice([-1, 1]) * 10 ** chance.randrange(7)
        )
    elif how < 7 and isinstance(value, np.ndarray) and value.ndim:
        other_type = np.zeros(value.shape, chance.choice(["f4", ">f8", "i8", "u8", "?", "c16", "S3", "U3"]))
        odd = np.full(value.shape, chance.choice([math.nan, math.inf, 1e308]))
        owner[key] = chance.choice([value[1:], value[::-1], value[None], value.ravel(), value.T, other_type, odd])
    else:
        owner[key] = chance.choice(_ODD_VALUES)
    return top[0]
