import warnings

import numpy as np
import pytest

from flowcore.core.streams import Missing
from flowcore.formats import open_signal


@pytest.fixture(scope="session")
def wfdb():
    """The library, whose import warns of its own use of pandas."""
    with warnings.catch_warnings(action="ignore"):
        import wfdb
    return wfdb


@pytest.fixture(scope="session")
def drain():
    """All that a signal reader has left, with holes as NaN."""

    def drain(reader):
        parts = [np.empty((0, reader.spec.channels))]
        for piece in reader:
            if isinstance(piece, Missing):
                piece = np.full((piece.samples, reader.spec.channels), np.nan)
            assert len(piece) and piece.dtype == np.float64 and piece.flags.c_contiguous
            parts.append(piece)
        return np.concatenate(parts)

    return drain


@pytest.fixture(scope="session")
def load(drain):
    """A file's values, and its closed reader."""

    def load(path, channels=(), rate=None):
        with open_signal(path, channels, rate) as reader:
            return drain(reader), reader

    return load


@pytest.fixture(scope="session")
def save(tmp_path_factory):
    """Puts text or bytes in a file; each call replaces the last one's."""
    path = tmp_path_factory.mktemp("saved") / "table.csv"

    def save(content):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save
