"""The files that a release wrote, and the bytes that its emulators sent, read back to what went into them."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from released.archives import MANIFESTS, assert_same_results, listed, succeed

import flowcore

# The other formats are exact. WFDB has 32 bits, of which eight digits are promised.
SHARE_ROUNDED = {".edf": 2**-15, ".bdf": 2**-23, ".hea": 1e-8}


@pytest.mark.parametrize(("commit", "name"), listed("signal_files"))
def test_a_signal_keeps_its_values_gaps_and_labels(unpacked, commit, name):
    known = MANIFESTS[commit]["signal"]
    signal = flowcore.read(unpacked / commit / "recordings" / name)
    assert signal.rate == pytest.approx(known["rate"])
    assert list(signal.channels) == known["channels"]
    assert list(signal.spec.units) == known["units"]
    for read, written in zip(signal.values.T, np.transpose(known["values"]), strict=True):
        rounding = SHARE_ROUNDED.get(Path(name).suffix, 0) * np.nanmax(np.abs(written))
        np.testing.assert_allclose(read, written, rtol=0, atol=rounding, equal_nan=True)


@pytest.mark.parametrize(("commit", "name"), listed("event_files"))
def test_events_keep_their_fields(unpacked, commit, name):
    events = flowcore.read(unpacked / commit / "recordings" / name, events=True)
    known = pd.DataFrame(MANIFESTS[commit]["events"])
    # A text table does not say which of its numbers are whole.
    pd.testing.assert_frame_equal(events.to_pandas(), known, check_dtype=name.endswith(".parquet"), check_exact=True)


@pytest.mark.parametrize(("commit", "name"), listed("annotation_files"))
def test_annotations_keep_their_times_and_labels(unpacked, commit, name):
    known = MANIFESTS[commit]["annotations"]
    events = flowcore.read(unpacked / commit / "recordings" / name, events=True)
    # EDF and BDF also annotate their gaps and padding.
    beats = [event for event in events if not event["label"].startswith("BAD_")]
    assert [beat["label"] for beat in beats] == known["label"]
    assert [beat["time_s"] for beat in beats] == pytest.approx(known["time_s"])


@pytest.mark.parametrize(("commit", "device"), listed("captures"))
def test_a_capture_or_card_gives_what_the_simulated_device_gives(cli, unpacked, commit, device):
    captures = unpacked / commit / "captures"
    arguments = ["run", captures / f"{device}.yaml", f"--duration={MANIFESTS[commit]['captures'][device]}"]
    succeed(cli, *arguments, f"--set=port={captures / device}.bin", "--out=captured")
    succeed(cli, *arguments, "--out=simulated")
    assert_same_results(Path("captured"), Path("simulated"))
