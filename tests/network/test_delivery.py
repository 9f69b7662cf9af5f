from collections import Counter
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import locmesh

JITTER = {"model": "uniform", "low": 0.001, "high": 0.05}
NO_MAC = {"network.mac": "none"}
TWO_HEADS = {"clusters.C": None, "network.links": [["A", "B"]], "protocol.name": "j-admm", "record": "frames"}


@pytest.mark.parametrize("loss", [0.1, 0.3])
def test_reliable_delivery_gives_the_loss_free_estimates_at_the_expected_retries(paper, loss):
    clean, lossy = (locmesh.run(paper({"trials": 30, "network.loss": p})) for p in (0, loss))
    assert [t.estimates for t in lossy.trials] == [t.estimates for t in clean.trials]
    assert lossy.summary.retries / lossy.summary.messages == pytest.approx(1 / (1 - loss) ** 2 - 1, rel=0.07)
    assert lossy.summary.lost == 0


@pytest.mark.parametrize("loss", [0.3, 0.6])
def test_best_effort_loses_its_share(paper, loss):
    summary = locmesh.run(paper({"trials": 30, "network.loss": loss, "network.delivery": "best-effort"})).summary
    assert summary.lost / summary.messages == pytest.approx(loss, abs=0.02)
    assert summary.retries == summary.acks == summary.stalled == 0


@pytest.mark.parametrize("delivery", ["reliable", "best-effort"])
def test_a_run_ends_when_nothing_gets_through(trial, delivery):
    result = trial({"network.loss": 1, "network.delivery": delivery})
    assert (result.status, result.traffic.delivered) == ("finished", 0)
    assert any(warning.startswith("unsettled: ") for warning in result.warnings)


@pytest.mark.parametrize("name", ["gs-admm", "j-admm", "relaxed-admm", "fusion", "central", "ppm", "ponlm", "dapa"])
@pytest.mark.parametrize("delivery", ["reliable", "best-effort"])
@pytest.mark.parametrize("radio", ["ideal", "802.15.4", "lora"])
def test_overtaking_and_duplicates_change_no_estimate_and_cause_no_retry(trial, name, delivery, radio):
    base = {"protocol.name": name, "protocol.rounds": 15, "network.topology": "ring", "network.mac": "none"}
    rough = trial(
        base | {"network.delay": JITTER, "network.duplicate": 0.2, "network.delivery": delivery, "network.radio": radio}
    )
    assert rough.estimates == trial(base).estimates
    assert rough.traffic.messages == rough.traffic.delivered == trial(base).traffic.messages
    assert rough.traffic.retries == rough.traffic.probes == 0


def test_a_frame_does_not_wait_for_the_acknowledgement_before_it(trial):
    frames = trial(TWO_HEADS | {"protocol.rounds": 3}).frames
    assert [f.time for f in frames if (f.sender, f.kind) == ("A", "data")] == [0, 0.01, 0.02]
    assert next(f.arrival for f in frames if (f.receiver, f.kind) == ("A", "ack")) == 0.02


def test_an_802154_exchange_worked_by_hand(trial):
    result = trial(TWO_HEADS | NO_MAC | {"network.radio": "802.15.4", "network.delay": 0, "protocol.rounds": 1})
    # Data: 6 + 11 + 4 of headers and 20 of message, at 32 µs a byte. Its acknowledgement: 11 bytes, 192 µs later.
    sent = [(f.kind, f.bytes, f.time, f.arrival) for f in result.frames if f.sender == "A"]
    assert sent == [("data", 41, 0, 1312e-6), ("ack", 11, 1504e-6, 1856e-6)]
    each = (1312e-6 + 352e-6) * 3.0 * (17.4e-3 + 18.8e-3)
    assert result.traffic_by_head["A"].energy == pytest.approx(each)
    assert (result.traffic.bytes, result.traffic.energy) == (104, pytest.approx(2 * each))


def test_an_802154_retry_comes_864_microseconds_and_a_round_trip_later(trial):
    changes = NO_MAC | {"network.radio": "802.15.4", "network.delay": 0.001, "network.loss": 1, "protocol.rounds": 1}
    assert next(f.time for f in trial(TWO_HEADS | changes).frames if f.kind == "retry") == pytest.approx(4176e-6)


def test_lora_sends_one_frame_at_a_time_within_its_duty_cycle(trial):
    frames = [
        f
        for f in trial(NO_MAC | {"network.radio": "lora", "network.delay": 0, "record": "frames"}).frames
        if f.sender == "B"
    ]
    for first, second in pairwise(frames):
        assert second.time - first.time >= 100 * (first.arrival - first.time) - 1e-6


def test_a_message_is_split_and_lost_with_any_of_its_frames(paper):
    radio = {"model": "custom", "bit_rate": 1e5, "largest_frame": 14}  # 10 bytes of a message's 20 in each frame
    changes = NO_MAC | {"network.radio": radio, "network.loss": 0.2, "network.delivery": "best-effort", "trials": 20}
    summary = locmesh.run(paper(changes)).summary
    assert summary.frames - summary.probes == pytest.approx(2 * summary.messages)
    assert summary.delivered / summary.messages == pytest.approx(0.8**2, abs=0.02)
    assert summary.energy is None


def test_a_broadcast_is_one_frame_that_each_receiver_may_lose(trial):
    changes = {"network.topology": "complete", "network.broadcast": True, "network.delivery": "best-effort"}
    result = trial(changes | {"protocol.name": "j-admm", "network.loss": 0.3, "record": "frames"})
    assert (result.traffic.messages, result.traffic.frames) == (300, 150)
    assert set(Counter(f.frame for f in result.frames if f.fate == "lost").values()) == {1, 2}


def test_an_override_holds_for_one_direction(trial):
    override = {"link": ["B", "C"], "one_way": True, "loss": 0.5, "delay": 0.03}
    result = trial({"network.overrides": [override], "record": "frames"})
    assert {(f.sender, f.receiver) for f in result.frames if f.fate == "lost"} == {("B", "C")}
    took = {(f.sender + f.receiver, round(f.arrival - f.time, 6)) for f in result.frames if f.arrival}
    assert took == {("AB", 0.01), ("BA", 0.01), ("BC", 0.03), ("CB", 0.01)}


def test_users_own_models(trial):
    class Metronome(locmesh.Loss, name="every-nth"):
        n: int

        def start(self, random, length):
            count = iter(range(1, 10**9))
            return lambda time: next(count) % self.n == 0

    class Slow(locmesh.Delay):
        def sample(self, random):
            return 2.0

        def bound(self):
            return 2.0

    class Flat(locmesh.Radio):
        def air_time(self, size):
            return 1.0

    assert trial({"network.loss": {"model": "every-nth", "n": 5}, "network.delivery": "best-effort"}).traffic.lost == 40
    assert trial({"network.delay": Slow()}).latency == 200
    assert trial(TWO_HEADS | NO_MAC | {"network.radio": Flat(), "protocol.rounds": 2}).latency == 1.01


@dataclass
class Numbered:
    number: int


class Counting(locmesh.Protocol, name="counting"):
    """Warns of every message that it gets twice."""

    async def run(self, head):
        for number in range(8):
            head.send(head.neighbours, Numbered(number))
        seen = set()
        while letter := await head.receive(timeout=5):
            sender, message = letter
            if isinstance(message, locmesh.LinkChange):
                seen = {entry for entry in seen if entry[0] != sender}
            elif (sender, message.number) in seen:
                head.warn(f"twice: {letter}")
            else:
                seen.add((sender, message.number))


def rough_scenario(seed):
    random = np.random.default_rng(seed)
    names = [f"H{n + 1}" for n in range(random.integers(2, 8))]
    links = [[names[random.integers(n)], names[n]] for n in range(1, len(names))]
    links += [random.choice(names, 2, replace=False).tolist() for _ in range(random.integers(4))]

    def pick(*options):
        return options[random.integers(len(options))]

    def fault():
        at = float(random.uniform(0, pick(0.05, 0.6)))
        subject = pick(
            {"kind": "crash", "head": pick(*names)},
            {"kind": "cut", "link": pick(*links)},
            {"kind": "partition", "groups": [names[: random.integers(1, len(names))]]},
        )
        return subject | {"at": at, "until": pick(None, at + 0.003, at + float(random.uniform(0.01, 3)))}

    protocols = ["gs-admm", "j-admm", "relaxed-admm", "fusion", "central", "ppm", "ponlm", "dapa", "counting"]
    return locmesh.Scenario(
        seed=seed,
        record="frames",
        event={"position": [40, 70]},
        field={"clusters": len(names), "size": [100, 100]},
        network={
            "links": links,
            "delay": pick(0, 0.01, JITTER, {"model": "exponential", "mean": 0.01}),
            "loss": pick(0, 0.1, 0.4, 0.8, {"model": "bursty", "rate": 0.3, "burst": 8}),
            "duplicate": pick(0, 0, 0.3),
            "delivery": pick("reliable", "best-effort"),
            "retries": pick(0, 2, 30),
            "radio": pick(
                "ideal", "ideal", "802.15.4", "lora", {"model": "custom", "bit_rate": 1e5, "largest_frame": 20}
            ),
            "mac": "none",
            "broadcast": pick(False, True),
        },
        protocol={
            "name": pick(*protocols),
            "rounds": 25,
            "solver": "newton",
            "tolerance": pick(None, 0.3),
            "compute_time": pick(0, 0.004),
        },
        faults=[fault() for _ in range(random.integers(4))],
    )


@settings(max_examples=200)
@given(st.integers(0, 10**6))
def test_every_run_ends_and_the_ledger_balances(seed):
    scenario = rough_scenario(seed)
    result = locmesh.run(scenario).trials[0]
    traffic, once = result.traffic, {frame.frame: frame for frame in result.frames}.values()
    assert result.status not in ("stalled", "failed")
    assert not any(warning.startswith("twice") for warning in result.warnings)

    kinds = Counter(frame.kind for frame in once)
    assert (traffic.frames, traffic.bytes) == (len(once), sum(frame.bytes for frame in once))
    assert (traffic.retries, traffic.acks, traffic.probes) == (kinds["retry"], kinds["ack"], kinds["probe"])
    assert traffic.dropped == sum(frame.fate != "received" for frame in result.frames)
    assert 0 <= traffic.delivered <= traffic.messages == traffic.delivered + traffic.lost
    network = scenario.network
    if network.delivery == "best-effort" and network.radio.name == "ideal" and not network.duplicate:
        fates = Counter(frame.fate == "received" for frame in result.frames if frame.kind == "data")
        assert (traffic.delivered, traffic.lost) == (fates[True], fates[False])
    links = [share for shares in result.traffic_by_link.values() for share in shares.values()]
    assert sum(share.frames for share in links) == len(result.frames)
    assert sum(share.messages for share in result.traffic_by_head.values()) == traffic.messages

    # Keeping a record of the frames must make no difference.
    unrecorded = locmesh.run(scenario.replace({"record": "rounds"})).trials[0]
    assert (unrecorded.history, unrecorded.traffic_by_link, unrecorded.traffic_by_head, unrecorded.target) == (
        result.history, result.traffic_by_link, result.traffic_by_head, result.target,
    )  # fmt: skip
