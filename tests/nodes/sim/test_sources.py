import numpy as np
import pytest
from numpy.testing import assert_allclose

import flowcore
from flowcore.nodes.sim.patient import Patient


def alone(kind, **parameters):
    graph = flowcore.Graph()
    graph.output(graph.add("y", kind, **parameters))
    return graph


@pytest.mark.parametrize(
    ("course", "seconds"), [("rest", 360), ("crisis", 1200), ([[0, 120, 80, 60, 0], [45, 130, 85, 90, 1]], 45)]
)
def test_motion_lasts_as_long_as_the_course_and_is_the_patients(course, seconds):
    motion = alone("simulated_motion", course=course, seed=2).run()["y"]
    assert (len(motion), motion.rate, motion.unit) == (50 * seconds, 50, "g")
    assert_allclose(motion.values, Patient(seed=2, course=course).motion(motion.time_s), atol=0.02)


def test_cuff_readings_are_the_truth_over_the_measurement_with_a_small_error():
    readings = alone("simulated_cuff", course="crisis", every="30 s").run()["y"]
    beats = Patient(course="crisis").arrivals(0, 1200)
    measured = [(time - 30 <= beats["time_s"]) & (beats["time_s"] < time) for time in readings["time_s"]]
    for field in ("sbp_mmHg", "dbp_mmHg"):
        errors = readings[field] - [beats[field][during].mean() for during in measured]
        assert abs(errors.mean()) < 0.8 and 1 < errors.std() < 2.2
        assert (readings[field] == np.rint(readings[field])).all()


def test_the_cuff_reads_by_routine_and_30_s_after_a_request_unless_it_is_busy_with_one():
    graph = flowcore.Graph()
    graph.output(graph.add("y", "simulated_cuff", graph.input("requests")))
    out = graph.run(requests=flowcore.Events([50, 60, 120, 200.5, 300]))
    assert out["y"]["time_s"].tolist() == [30, 80, 150, 230.5, 270] and out.record["simulated"]
