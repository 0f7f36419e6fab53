import numpy as np
from numpy.testing import assert_allclose
from scipy import stats

import flowcore


def generated(kind, **parameters):
    graph = flowcore.Graph()
    graph.output(graph.add("y", kind, **parameters))
    return graph.run()["y"]


def test_a_sine_has_its_levels_phase_and_length():
    y = generated("sine", rate=360, frequency=7, amplitude="2 mV", offset="0.001 V", phase=90, duration="2 s")
    assert (len(y), y.unit, y.spec.simulated) == (720, "mV", True)
    assert_allclose(y.values[:, 0], 1 + 2 * np.cos(2 * np.pi * 7 * y.time_s), atol=1e-12)


def test_a_square_wave_is_high_for_its_duty_and_lasts_ten_seconds_alone():
    y = generated("square", rate=64, frequency=1, duty="25 %").values[:, 0]
    assert y.tolist() == ([1] * 16 + [-1] * 48) * 10


def test_noise_is_gaussian_white_and_independent_between_channels():
    y = generated("noise", rate=5000, channels=2, rms=3).values
    assert stats.kstest(y.ravel() / 3, "norm").pvalue > 0.001
    assert abs(np.corrcoef(y.T)[0, 1]) < 0.02
    assert np.abs(np.fft.irfft(np.abs(np.fft.rfft(y[:, 0])) ** 2)[1:]).max() < 0.03 * np.sum(y[:, 0] ** 2)
