"""Runs on their own threads: callbacks, live sources, full queues and stopping."""

import threading
import time

import numpy as np
import pytest
from helpers import noise, single, wait_until
from numpy.testing import assert_array_equal

import flowcore
from flowcore import RunError, Spec
from flowcore.engine import live


@pytest.fixture(autouse=True)
def no_thread_is_left():
    yield
    wait_until(lambda: not [each for each in threading.enumerate() if each.name.startswith("flowcore")])


def constant():
    graph = flowcore.Graph()
    graph.output(graph.add("y", "constant", rate=1000, value=graph.param("level", 1)))
    return graph


def test_callbacks_get_every_sample_in_order():
    x, got = noise(300_000), []
    with single("gain", factor=2).start(x=x, on={"y": got.append}) as running:
        assert running.wait(30)
    assert_array_equal(np.vstack([block.values for block in got]), 2 * x.values)
    assert running.record["status"] == "finished"


def test_a_paced_run_is_never_ahead_of_the_clock_and_takes_changes():
    got, began = [], time.monotonic()
    with constant().start(on={"y": got.append}, speed=2, duration="1 h") as running:
        wait_until(lambda: got)
        running.set("level", 5)
        wait_until(lambda: got[-1].values[-1, 0] == 5)
    values = np.vstack([block.values for block in got])[:, 0]
    [change] = running.record["changes"]
    assert values.tolist() == [1] * change["sample"] + [5] * (len(values) - change["sample"])
    assert len(values) <= 2000 * (time.monotonic() - began) and running.record["status"] == "stopped"


@pytest.mark.parametrize("when_full", ["wait", "drop"])
def test_a_slow_callback_holds_the_run_up_or_misses_counted_samples(when_full):
    release, got = threading.Event(), []

    def slow(block):
        release.wait(30)
        got.append(len(block))

    with constant().start(on={"y": slow}, when_full=when_full, duration=10_000) as running:
        if when_full == "drop":
            wait_until(lambda: running.record["status"] == "finished")
        else:
            assert not running.wait(0.3) and running.record["duration_s"] < 5000
        release.set()
        assert running.wait(30)
    dropped = running.record["dropped"].get("y", 0)
    assert sum(got) + dropped == 10_000_000 and bool(dropped) == (when_full == "drop")


def test_stopping_finishes_although_a_callback_is_stuck():
    entered, release = threading.Event(), threading.Event()
    running = constant().start(on={"y": lambda block: entered.set() or release.wait(30)}, duration="100 h")
    assert entered.wait(30)
    with pytest.raises(RunError, match=r"callback.*did not return"):
        running.stop(timeout=0.5)
    release.set()


def test_a_callbacks_error_reaches_the_caller():
    with pytest.raises(RunError, match=r"callback for y.*ZeroDivisionError"):
        constant().start(on={"y": lambda block: 1 / 0}, duration="100 h").wait(30)


class Counter(flowcore.Source):
    """Live: counts up in tens, filling one array again and again."""

    blocks: int = 500
    fails: bool = False
    live = True
    done = threading.Event()
    threads = set()

    def setup(self):
        self.array = np.empty(10)
        return Spec(1000)

    def start(self):
        self.done.clear()
        return 0

    def read(self, until):
        self.threads.add(threading.current_thread().name)
        if self.state == self.blocks:
            self.done.set()
            if self.fails:
                raise OSError("on fire")
            return None
        self.array[:] = np.arange(10) + 10 * self.state
        self.state += 1
        return self.array


class DroppingCounter(Counter):
    when_full = "drop"


class Stalls(flowcore.Node):
    def process(self, block):
        Counter.done.wait(0.3)
        Counter.done.set()
        return block


@pytest.mark.parametrize("source", [Counter, DroppingCounter])
def test_a_live_source_waits_for_a_slow_graph_or_reports_what_it_dropped(source, monkeypatch):
    monkeypatch.setattr(live, "QUEUED_CHUNKS", 8)
    graph = flowcore.Graph()
    graph.output(graph.add("y", Stalls, graph.add("device", source)))
    out = graph.run()
    values = out["y"].values[:, 0]
    there = ~np.isnan(values)
    assert_array_equal(values[there], np.arange(5000)[there])
    assert sum(gap["samples"] for gap in out.record["gaps"]) == (~there).sum()
    assert there.all() == (source is Counter) and Counter.threads == {"flowcore device"}


def test_what_a_live_source_read_before_it_failed_is_delivered():
    graph, got = flowcore.Graph(), []
    graph.output(graph.add("y", Counter, blocks=7, fails=True))
    with pytest.raises(RunError, match=r"node 'y' failed at 0\.070 s.*on fire"):
        graph.start(on={"y": got.append}).wait(30)
    assert sum(map(len, got)) == 70


def test_stopping_does_not_wait_for_a_long_backlog_but_counts_it(monkeypatch):
    monkeypatch.setattr("flowcore.run.loop._DRAIN_WITHIN_S", 0)
    graph, got = flowcore.Graph(), []
    slow = type("Slow", (flowcore.Node,), {"process": lambda _, block: time.sleep(len(block) / 500) or block})
    graph.output(graph.add("y", slow, graph.add("device", Counter)))
    with graph.start(on={"y": got.append}) as running:
        assert Counter.done.wait(30)
    assert f"{5000 - sum(map(len, got)):,} samples or events read but not" in running.record["notes"][0]
