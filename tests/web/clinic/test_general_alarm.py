"""The node `alarm`, from a graph to a patient's page."""

from pathlib import Path

import numpy as np

import flowcore
from flowcore.web.clinic import wire

RECIPE = Path(__file__).parents[3] / "examples" / "recipes" / "low_readings.yaml"


def test_a_general_alarm_is_shown_with_its_start_and_end(clinic, doctor, monkeypatch):
    page, token = doctor.admit()
    monkeypatch.setenv(wire.TOKEN_VARIABLE, token)
    graph = flowcore.Graph()
    graph.input("beats", kind="events")
    graph.add("watch", RECIPE, "beats")
    graph.add("send", "clinic", {"alarms": "watch"}, url=clinic.url, start_time="2026-03-01T08:30+00:00")
    graph.run(beats=flowcore.Events(np.arange(240.0), map_mmHg=np.repeat([80.0, 52, 52, 80], 60)))

    (row,) = doctor.table(f"{page}/alarms.csv")
    assert (row["alarm"], row["time"][11:19], row["ended"][11:19]) == ("low", "08:32:00", "08:33:00")
    shown = doctor.get(page).text
    assert "To acknowledge: 1" in shown
    assert "<bdi>Low</bdi>" in shown
