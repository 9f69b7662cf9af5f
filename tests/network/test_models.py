import math
from itertools import groupby
from random import Random

import numpy as np
import pytest
from scipy import stats

from locmesh.network.channel import drawing
from locmesh.network.delays import Exponential, Fixed, Lognormal, Normal, Uniform
from locmesh.network.losses import Bursty, Distance, Independent
from locmesh.network.radios import Custom, Ieee802154, Lora

CUT_NORMAL = stats.truncnorm(-1, np.inf, 0.01, 0.01)


@pytest.mark.parametrize(
    ("model", "mean", "std"),
    [
        (Fixed(value=0.01), 0.01, 0),
        (Uniform(low=0.005, high=0.02), 0.0125, 0.015 / math.sqrt(12)),
        (Normal(mean=0.05, std=0.005), 0.05, 0.005),
        (Normal(mean=0.01, std=0.01), CUT_NORMAL.mean(), CUT_NORMAL.std()),
        (Exponential(mean=0.02), 0.02, 0.02),
        (Lognormal(mean=0.02, std=0.01), 0.02, 0.01),
    ],
)
def test_delays_have_their_mean_and_spread(model, mean, std):
    random = Random(1)
    draw = drawing(model, Random(2))
    for delays in (
        np.array([model.sample(random) for _ in range(40_000)]),
        np.array([draw() for _ in range(40_000)]) / 1e9,
    ):
        assert delays.min() >= 0
        assert delays.mean() == pytest.approx(mean, rel=0.02)
        assert delays.std() == pytest.approx(std, rel=0.03, abs=1e-12)
        assert (delays > model.bound()).mean() < 0.002


def fates(model, length=1.0):
    lost = model.start(Random(1), length)
    return [lost(0.0) for _ in range(200_000)]


@pytest.mark.parametrize(("model", "burst"), [(Independent(rate=0.3), 1 / 0.7), (Bursty(rate=0.3, burst=5), 5)])
def test_loss_rate_and_burst_length(model, burst):
    frames = fates(model)
    assert np.mean(frames) == pytest.approx(0.3, abs=0.01)
    assert np.mean([len(list(run)) for lost, run in groupby(frames) if lost]) == pytest.approx(burst, rel=0.03)


@pytest.mark.parametrize("length", [60, 100, 110])
def test_loss_rises_with_distance(length):
    expected = stats.logistic.cdf(length, 100, 10)
    assert np.mean(fates(Distance(midpoint=100, width=10), length)) == pytest.approx(expected, abs=0.005)


@pytest.mark.parametrize(
    ("factor", "rate", "size", "milliseconds"),
    [(7, "4/5", 10, 41.216), (8, "4/5", 10, 72.192), (12, "4/5", 50, 2301.952), (12, "4/6", 50, 2629.632)],
)
def test_lora_air_times(factor, rate, size, milliseconds):
    assert Lora(spreading_factor=factor, coding_rate=rate).air_time(size) == pytest.approx(milliseconds / 1e3)


def test_802154_figures():
    radio = Ieee802154()
    assert radio.air_time(127) == pytest.approx(4.256e-3)
    assert radio.ack_wait() == pytest.approx(864e-6)


def test_a_long_message_is_split():
    assert Custom(bit_rate=1e3, header=6, largest_frame=30).frame_sizes(45) == [30, 30, 15]
