"""What the base does for any device, seen from a device that uses only public names."""

import os
import socket
import tty
from contextlib import closing
from dataclasses import dataclass
from importlib.metadata import entry_points

import numpy as np
import pytest
from helpers import wait_until
from numpy.testing import assert_array_equal

import flowcore
from flowcore import Events, EventSpec, Example, Input, Missing, Output, Spec, param
from flowcore.device import Device, Outage
from flowcore.testing import check_node

SHIPPED = [each.load() for each in entry_points(group="flowcore.nodes") if ".devices." in each.value]
DEVICES = [kind for kind in SHIPPED if issubclass(kind, Device)]


@dataclass
class ByteDecoder:
    """Each byte but FF is a sample."""

    def feed(self, data):
        values = np.frombuffer(data.replace(b"\xff", b""), np.uint8)
        return [[values[:, None].astype(float)] if len(values) else []]

    def flush(self):
        return []


class Plain(Device):
    inputs = {"commands": Input("events", optional=True)}

    def signals(self):
        return [Spec(100)]

    def bytes_per_sample(self):
        return 1

    def decoder(self):
        return ByteDecoder()

    def process(self, commands):
        for _ in commands or ():
            self.send(b"!")

    def close(self):
        self.send(b"bye")
        super().close()


class Counting(Plain):
    def emulated_bytes(self, first, count):
        return bytes(number % 200 for number in range(first, first + count))


def graph_of(kind, **parameters):
    graph = flowcore.Graph()
    graph.output(graph.add("device", kind, **parameters))
    return graph


def test_no_shipped_device_has_a_read_path_of_its_own():
    assert len(DEVICES) == 11 and all(kind.read is Device.read for kind in DEVICES)


def test_a_device_without_an_emulator_refuses_sim_and_reads_a_file(tmp_path):
    with pytest.raises(flowcore.GraphError, match=r"(?s)Plain has no emulator.*set port to"):
        graph_of(Plain).run()
    (tmp_path / "raw").write_bytes(bytes(range(200)) * 20)
    assert_array_equal(graph_of(Plain, port=tmp_path / "raw").run()["device"].values[:, 0], np.arange(4000) % 200)
    check_node(Plain, Example({"port": tmp_path / "raw"}))


def test_flowcore_emulate_refuses_a_device_without_an_emulator(cli, tmp_path, monkeypatch):
    (tmp_path / "mute.py").write_text("from flowcore.device import Device\nclass Mute(Device): pass\n")
    monkeypatch.syspath_prepend(tmp_path)
    result = cli("emulate", "mute:Mute")
    assert result.exit_code == 2 and "no emulator for 'mute:Mute'" in result.output


@pytest.mark.parametrize("size", [0, 600_000])
def test_a_file_that_gives_nothing_is_refused(tmp_path, size):
    (tmp_path / "raw").write_bytes(b"\xff" * size)
    with pytest.raises(flowcore.FlowcoreError, match=f" {size:,} bytes from .* hold no frame"):
        graph_of(Plain, port=tmp_path / "raw").run()


def test_a_live_port_that_gives_nothing_is_refused_after_the_devices_own_time():
    class Impatient(Plain):
        refuse_after_s = 0.05

    with socket.create_server(("127.0.0.1", 0)) as server:
        running = graph_of(Impatient, port=f"127.0.0.1:{server.getsockname()[1]}").start()
        with server.accept()[0] as client, pytest.raises(flowcore.RunError, match="3 bytes from"), running:
            client.sendall(b"\xff" * 3)
            running.wait(20)


@pytest.mark.parametrize("kind", DEVICES, ids=lambda kind: kind.__name__)
def test_each_device_declares_the_file_that_it_reads(kind, tmp_path):
    emulated = kind()
    data = b"".join(emulated.emulated_card(1)) if kind.__name__ == "Ads1292" else emulated.emulated_bytes(0, 40)
    (tmp_path / "raw").write_bytes(data)
    assert isinstance(emulated, flowcore.UsesFiles) and not emulated.files_read()
    assert kind(port=tmp_path / "raw").files_read() == [tmp_path / "raw"]


def test_outages_add_up_to_an_estimated_gap_of_their_length():
    node = Plain(port="/dev/absent")
    node.state = node.start()
    [pieces] = node.decode_arrivals([Outage(0.125, "away")] * 4)
    assert sum(gap.samples for gap in pieces) == 50
    assert {(gap.reason, gap.estimated) for gap in pieces} == {("away (length by the clock)", True)}


def test_commands_reach_a_serial_port_and_so_does_one_sent_on_closing():
    near, far = os.openpty()
    with os.fdopen(near, "r+b", buffering=0) as terminal, os.fdopen(far, "rb"):
        tty.setraw(far)
        node = Plain(port=os.ttyname(far))
        node.state = node.start()
        node.open()
        with closing(node):
            node.process(Events([0.0]))
            terminal.write(b"\x07")
            got = []
            wait_until(lambda: got.extend(node.read(np.inf)) or got)
            assert got[0].tolist() == [[7]] and terminal.read(1) == b"!"
        assert terminal.read(3) == b"bye"


def test_a_device_may_have_parameters_named_like_the_kits_attributes():
    class Named(Counting):
        ends_at: str = param("A place.", default="wrist")
        file: int = param("A number.", default=3)

    assert_array_equal(graph_of(Named).run(duration=1)["device"].values[:, 0], np.arange(100))


def test_events_that_a_decoder_gives_late_are_still_in_time(tmp_path):
    presses = EventSpec({})

    class PressDecoder(ByteDecoder):
        def feed(self, data):
            return [[presses.events([{"time_s": second}]) for second in data.replace(b"\xff", b"")]]

    class Button(Plain):
        outputs = {"out": Output("events")}

        def signals(self):
            return [presses]

        def decoder(self):
            return PressDecoder()

    (tmp_path / "raw").write_bytes(b"\xff" * 600_000 + b"\x01\x02" + b"\xff" * 600_000 + b"\x03")
    assert graph_of(Button, port=tmp_path / "raw").run()["device"]["time_s"].tolist() == [1, 2, 3]
    node = Button(port="/dev/absent")
    node.state = node.start()
    assert not any(isinstance(each, Missing) for each in node.decode_outage(Outage(5, "away"))[0])
