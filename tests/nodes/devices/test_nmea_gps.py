import socket
from contextlib import closing

import numpy as np
import pytest
from numpy.testing import assert_allclose

import flowcore
from flowcore.nodes.devices import nmea_gps
from flowcore.nodes.sim.walk import START_DEG, walk


def watch(port="sim", **options):
    graph = flowcore.Graph()
    graph.output(positions := graph.add("positions", "nmea_gps", port=str(port)))
    graph.output(graph.add("alarms", "geofence", positions, centre=START_DEG))
    return graph.run(**options)


def test_the_simulated_walk_comes_through_the_decoder_and_leaves_the_fence():
    out = watch(duration=300)
    assert out["positions"]["time_s"].tolist() == list(range(300))
    assert_allclose(
        np.c_[out["positions"]["latitude_deg"], out["positions"]["longitude_deg"]], walk(0, 300, 0)[:, :2], 0, 1e-7
    )
    assert out["alarms"]["alarm"].tolist() == ["fix_lost"] * 2 + ["outside_fence"] * 2
    # A chord of the 70 m circle is 110 m long after 90.4 s, and 100 m again after 234.6 s. Each takes 2 s to confirm.
    assert_allclose(out["alarms"]["time_s"], [21, 25, 92.4, 236.6], atol=3)


def test_a_file(tmp_path):
    (path := tmp_path / "log").write_bytes(nmea_gps.NmeaGps().emulated_bytes(0, 700))
    assert watch(path)["positions"]["time_s"].tolist() == list(range(700))
    path.write_bytes(b"\x80\xfe" * 100)
    with pytest.raises(flowcore.FlowcoreError, match=r"200 bytes .* hold no intact"):
        watch(path)


def test_a_live_receiver_that_falls_silent_says_so_and_keeps_its_time(monkeypatch):
    monkeypatch.setattr(nmea_gps, "_SILENT_AFTER_S", -3.0)
    with socket.create_server(("127.0.0.1", 0)) as server:
        node = nmea_gps.NmeaGps(port=f"127.0.0.1:{server.getsockname()[1]}")
        node.setup()
        node.state = node.start()
        node.open()
        rows = []
        with closing(node), server.accept()[0] as receiver:
            for first, count, wanted in [(0, 2, 4), (40, 2, 5)]:
                receiver.sendall(node.emulated_bytes(first, count))
                while len(rows) < wanted:
                    rows += node.read(np.inf)
    assert [(row["time_s"], row["status"]) for row in rows] == [
        (0, "fix"),
        (1, "fix"),
        (2, "silent"),
        (3, "silent"),
        (40, "fix"),
    ]
