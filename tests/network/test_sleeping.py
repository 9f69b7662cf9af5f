"""Low-power listening against closed forms, and what all MACs that sleep have in common."""

import inspect

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import locmesh
from locmesh.network.macs import Aloha
from locmesh.network.timetable import Timetable

PROTOCOL_CLASSES = [getattr(locmesh.protocols, name) for name in locmesh.protocols.__all__]
PROTOCOLS = [protocol.name for protocol in PROTOCOL_CLASSES if not inspect.isabstract(protocol)]
LORA = {"model": "lora", "duty_window": 3600}
COPY, GAP, ACK, CHECK = 49 * 32e-6, 0.4e-3, 11 * 32e-6, 0.24e-3
"""A padded frame on 802.15.4, and the rest of its exchange."""
CAD = 1.28e-3 + 1.024e-3 * 5.6 / 10.8


class Once(locmesh.Protocol, name="test-once"):
    senders: str = "A"

    async def run(self, head):
        if head.name in self.senders:
            head.send(["B"], head.start)


class Beat(locmesh.SleepingMac, name="test-beat"):
    """Each station listens for 5 ms in each second, on a channel of its own."""

    wrong: int = 0

    def windows(self, node):
        return [locmesh.Window(1.0, 0.1 * node.number, 0.005, (node.number,))]

    def access(self, turn):
        number = turn.node.neighbours[turn.receiver]
        turn.channel = number + self.wrong
        yield (0.1 * number - turn.now) % 1 + turn.random.uniform(0, 0.004)

    def bound(self, radio, stations):
        return 1.0


def hop(paper, radio, mac, trials=300, **changes):
    """One frame from A to B. With 1 V, a joule is a coulomb."""
    keys = {"network.radio": radio, "network.radio.voltage": 1, "network.mac": mac, "network.delay": None}
    keys |= {"protocol.name": "test-once", "record": "frames", "trials": trials, "event.per_day": 1}
    return locmesh.run(paper(keys | {"network.links": [["A", "B"], ["A", "C"]]} | changes)).trials


def added(trials, node, share, current):
    """The coulombs of listening that the event adds to an idle day."""
    return np.mean([3.6 * trial.daily_charge[node]["listening"] - share * 86_400 * current for trial in trials])


def test_repeated_frames(paper):
    trials = hop(paper, "802.15.4", "lpl")
    spans = np.array([trial.frames[0].arrival - trial.frames[0].time for trial in trials])
    assert spans.mean() == pytest.approx(0.125 / 2 + (COPY + GAP) / 2 + COPY, abs=2.5 * 0.125 / (12 * 300) ** 0.5)
    assert COPY <= spans.min() < spans.max() <= 0.125 + 2 * COPY + GAP
    copies = (spans + GAP) / (COPY + GAP)
    assert copies == pytest.approx(copies.round())
    sent = [trial.traffic_by_head["A"].energy for trial in trials]
    assert sent == pytest.approx(copies * COPY * 0.0174 + ACK * 0.0188)
    assert [trial.traffic_by_head["B"].energy for trial in trials] == pytest.approx(
        [COPY * 0.0188 + ACK * 0.0174] * 300
    )

    share, overheard = CHECK / 0.125, (spans / 0.125).mean()
    assert trials[0].radio_on["B"] == pytest.approx(share)
    listened = {
        "A": 3 * CHECK + (copies.mean() - 1) * GAP + 192e-6 - overheard * CHECK,
        "B": (COPY + GAP) / 2 - CHECK,
        "C": overheard * ((COPY + GAP) / 2 + COPY - CHECK),
    }
    for node, tolerance in zip("ABC", (0.01, 0.12, 0.15), strict=True):
        assert added(trials, node, share, 0.0188) == pytest.approx(listened[node] * 0.0188, rel=tolerance)


def test_a_broadcast_is_repeated_for_a_whole_interval(paper):
    changes = {"network.links": [["A", "B"], ["B", "C"]], "network.broadcast": True, "network.delivery": "best-effort"}
    for trial in hop(paper, "802.15.4", "lpl", 20, **changes):
        assert trial.traffic.delivered == 1
        assert trial.traffic_by_head["A"].energy == pytest.approx(65 * COPY * 0.0174)  # the last starts after 125 ms


def test_a_long_preamble(paper):
    trials = hop(paper, LORA, {"model": "lpl", "interval": 1})
    frame, ack = 0.066816, 0.036096  # 28 and 8 bytes at SF7
    assert [trial.frames[0].arrival - trial.frames[0].time for trial in trials] == pytest.approx([1 + frame] * 300)
    assert trials[0].traffic_by_head["A"].energy == pytest.approx((1 + frame) * 0.029 + ack * 0.0108)
    assert trials[0].radio_on["B"] * 0.0108 == pytest.approx(19.6e-6, rel=0.01)
    assert added(trials, "B", CAD, 0.0108) == pytest.approx(0.5 * 0.0108, rel=0.1)
    assert added(trials, "C", CAD, 0.0108) == pytest.approx((0.5 + frame) * 0.0108, rel=0.1)


def test_the_preamble_counts_in_the_duty_cycle(paper):
    changes = {"network.radio.largest_frame": 18, "network.mac.interval": 1}
    first, second = (row for row in hop(paper, "lora", "lpl", 1, **changes)[0].frames if row.kind == "data")
    assert second.time - first.time == pytest.approx(100 * (first.arrival - first.time), abs=0.01)


@pytest.mark.parametrize("radio", ["802.15.4", LORA])
def test_a_gateway_needs_no_waking(paper, radio):
    (trial,) = hop(paper, radio, "lpl", 1, **{"network.gateway": "B"})
    assert trial.frames[0].arrival - trial.frames[0].time == pytest.approx(0.066816 if radio is LORA else COPY)
    assert trial.radio_on["B"] == 1


@pytest.mark.parametrize("mac", ["tsch", {"model": "tsch", "schedule": "receiver"}, "lpl"], ids=str)
@pytest.mark.parametrize("name", PROTOCOLS)
def test_every_protocol_runs_and_no_default_timeout_is_too_short(trial, name, mac):
    changes = {"protocol.name": name, "protocol.rounds": 8, "network.radio": "802.15.4", "network.delay": None}
    plain = trial(changes)
    asleep = trial(changes | {"network.mac": mac, "network.delivery": "best-effort", "network.mac.retries": 20})
    assert (asleep.status, asleep.timeout_latency, asleep.traffic.lost) == ("finished", 0, 0)
    assert asleep.position == pytest.approx(plain.position)


@pytest.mark.parametrize("mac", ["tsch", "lpl", {"model": "lpl", "interval": 1}], ids=str)
def test_the_default_window_of_a_star_outlasts_the_back_off(mac):
    star = [{"name": "GW", "sensors": np.random.default_rng(1).uniform(0, 40, (12, 2)).tolist()}]
    network = {"radio": "802.15.4", "mac": mac, "gateway": "GW", "reports": True}
    scenario = locmesh.Scenario(
        trials=10, event={"position": [9, 25]}, clusters=star, network=network, protocol={"name": "fusion"}
    )
    assert sum(bool(trial.warnings) for trial in locmesh.run(scenario).trials) <= 1


@pytest.mark.parametrize("mac", ["tsch", "lpl"])
def test_a_battery_runs_out_at_the_idle_power(trial, mac):
    changes = {"network.radio": "802.15.4", "network.mac": mac, "protocol.name": "central", "event.per_day": 0}
    found = trial(changes | {"clusters.A.battery": 10, "protocol.compute_time": 1e5, "network.patience": 1e6})
    assert found.faults[0]["time"] == pytest.approx(86_400 / found.battery_per_day["A"], rel=0.01)


def test_a_users_mac_says_when_and_where_its_radio_listens(paper):
    (right,) = hop(paper, "802.15.4", "test-beat", 1)
    assert (right.frames[0].arrival, right.radio_on["B"]) == (pytest.approx(0.204, abs=0.003), pytest.approx(0.005))
    (wrong,) = hop(paper, "802.15.4", {"model": "test-beat", "wrong": 1}, 1, **{"network.delivery": "best-effort"})
    assert [row.fate for row in wrong.frames] == ["asleep"] * 4


def test_any_mac_is_told_the_receiver(paper):
    told = []

    class Told(Aloha, name="test-told"):
        def access(self, turn):
            told.append((turn.name, turn.receiver))
            yield 0.0

    hop(paper, "802.15.4", "test-told", 1)
    assert told == [("A", "B"), ("B", "A")]


@pytest.mark.parametrize(
    ("mac", "survives"),
    [
        ("aloha", False),
        ({"model": "aloha", "margin": 3.9}, True),
        ({"model": "aloha", "margin": 4.1}, False),
        ({"model": "tsch", "beacons": False}, True),
        ({"model": "tsch", "beacons": False, "margin": 4.1}, False),
        ({"model": "tsch", "beacons": False, "overlap": "none"}, False),
        ("test-margin-setting", False),
        ("test-margin-method", False),
    ],
    ids=str,
)
def test_a_lead_of_four_decibels(paper, mac, survives):
    class Setting(Aloha, name="test-margin-setting"):
        margin: float = 0.001

    class Method(Aloha, name="test-margin-method"):
        def margin(self):
            return 1

    places = {"clusters.A.position": [-10, 0], "clusters.B.position": [0, 0], "clusters.C.position": [10**1.2, 0]}
    changes = {"network.path_loss.exponent": 2, "network.links": None, "protocol.senders": "AC"}
    frames = hop(paper, "802.15.4", mac, 1, **places | changes)[0].frames
    assert {row.sender: row.fate for row in frames[:2]} == {
        "A": "received" if survives else "collided",
        "C": "collided",
    }


@given(
    st.lists(st.tuples(st.integers(1, 12), st.integers(-20, 20), st.integers(1, 9)), max_size=5), st.integers(0, 999)
)
def test_a_timetable_counts_windows_that_begin_together_once(series, until):
    table = Timetable("", [locmesh.Window(10 * period, 10 * start, length) for period, start, length in series])
    lengths = [next((length for period, start, length in series if (n - start) % period == 0), 0) for n in range(120)]
    assert table.listening(0, until * 10**9) == 10**9 * sum(lengths[: -(-until // 10)])
    following = [10 * n for n, length in enumerate(lengths) if length and 10 * n + length > until]
    if following and len({length for *_, length in series}) == 1:
        assert table.seek(until * 10**9) == following[0] * 10**9
