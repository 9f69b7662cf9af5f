import asyncio
import math
from itertools import pairwise, repeat

import networkx as nx
import pytest

import locmesh
from locmesh.network.overlaps import Capture

ZIGBEE = {"network.radio": "802.15.4", "network.delay": None}
TWO_HEADS = {"clusters.C": None, "network.links": [["A", "B"]], "protocol.name": "j-admm", "record": "frames"}
AIR_TIME = 41 * 32e-6
"""Of a position in 2-D on 802.15.4."""


def field(heads, network, **protocol):
    return locmesh.Scenario(
        record="frames",
        event={"position": [60, 55]},
        field={"clusters": heads, "size": [120, 120]},
        network={"radio": "802.15.4"} | network,
        protocol={"solver": "newton"} | protocol,
    )


class Poisson(locmesh.Protocol, name="test-poisson"):
    """All heads but the first send to it at random times."""

    rate: float = 1.0
    span: float = 1.0

    async def run(self, head):
        clock = asyncio.get_running_loop()
        while head.name != "H1" and clock.time() < self.span:
            await asyncio.sleep(head.random.expovariate(self.rate))
            head.send("H1", head.start)


class Slots(locmesh.Mac, name="test-slots"):
    slot: float = 0.002

    def access(self, turn):
        cycle = turn.stations * self.slot
        yield (turn.index * self.slot - turn.now) % cycle

    def bound(self, radio, stations):
        return stations * self.slot


class Broken(locmesh.Mac, name="test-broken"):
    flaw: str

    def access(self, turn):
        return {"negative": iter([-1.0]), "endless": repeat(0.0), "plain": 0.001, "shy": self.refuse()}[self.flaw]

    def refuse(self):
        yield 0.0
        return False

    def bound(self, radio, stations):
        return 0.001


@pytest.mark.parametrize("load", [0.1, 0.5, 1.0])
def test_aloha_delivers_exp_of_minus_twice_the_load(load):
    senders, frames = 50, 4000
    rate = load / AIR_TIME / senders
    network = {"mac": {"model": "aloha", "jitter": 0}, "topology": "star", "delivery": "best-effort"}
    scenario = field(senders + 1, network, name="test-poisson", rate=rate, span=frames / senders / rate)
    rows = [row for row in locmesh.run(scenario).trials[0].frames if row.time < frames / senders / rate]
    others = load * (senders - 1) / senders  # a sender's frames do not meet one another
    assert sum(row.fate == "received" for row in rows) / len(rows) == pytest.approx(math.exp(-2 * others), abs=0.025)


@pytest.mark.parametrize(("lead", "survivors"), [(5.9, []), (6.1, ["late"]), (-5.9, []), (-6.1, ["early"])])
def test_a_lead_of_6_db_captures_the_receiver_whichever_frame_came_first(lead, survivors):
    receiver, powers = Capture(None, 0.0, 1), {"early": 100.0, "late": 100 * 10 ** (lead / 10)}
    receiver.begin("early", powers["early"], 0, 10)
    receiver.begin("late", powers["late"], 5, 15)
    assert [
        name for name, end in (("early", 10), ("late", 15)) if receiver.end(name, powers[name], end, True)
    ] == survivors


@pytest.mark.parametrize("mac", ["csma", "aloha"])
def test_fates_follow_from_the_record_and_the_graph(mac):
    result = locmesh.run(field(15, {"mac": {"model": mac, "overlap": "none"}, "loss": 0.1}, name="j-admm", rounds=2))
    graph, rows = nx.Graph(result.scenario["network"]["links"]), result.trials[0].frames
    spans = [(round(row.time * 1e9), round(row.time * 1e9) + row.bytes * 32_000, row) for row in rows]
    for start, end, row in spans:
        disturbed = any(
            (other.sender in graph[row.receiver] and began < end and start < ended)
            or (other.sender == row.receiver and began - 192_000 < end and start < ended + 192_000)
            for began, ended, other in spans
            if other is not row
        )
        assert row.fate in ("lost", "collided" if disturbed else "received")
    fates = [row.fate for row in rows]
    assert result.trials[0].traffic.collisions == fates.count("collided") > 50
    assert result.trials[0].traffic.dropped == len(fates) - fates.count("received")


def test_the_macs_acknowledgement_is_the_only_one_and_follows_its_frame(trial):
    result = trial(TWO_HEADS | ZIGBEE | {"network.mac": "csma", "protocol.name": "gs-admm", "protocol.rounds": 20})
    assert [row.kind for row in result.frames] == ["data", "ack"] * 40
    for data, ack in zip(result.frames[::2], result.frames[1::2], strict=True):
        assert (data.arrival - data.time, ack.time - data.arrival) == pytest.approx((AIR_TIME, 192e-6))


@pytest.mark.parametrize("name", ["gs-admm", "j-admm", "relaxed-admm", "fusion", "central", "ppm", "ponlm", "dapa"])
@pytest.mark.parametrize(
    "network",
    [
        {"mac": "csma"},
        {"mac": {"model": "csma", "acks": False}, "loss": 0.2},
        {"mac": "aloha", "radio": "lora"},
        {"mac": {"model": "aloha", "acks": True}, "duplicate": 0.2, "delay": 0.003},
        {"mac": "test-slots"},
    ],
)
def test_reliable_delivery_hides_contention_from_the_estimates(name, network):
    alone, shared = (locmesh.run(field(7, keys, name=name, rounds=5)).trials[0] for keys in ({}, network))
    for head, estimate in alone.estimates.items():
        assert shared.estimates[head] == pytest.approx(estimate, abs=1e-7)  # sums may come in another order
    assert (shared.status, shared.traffic.lost) == ("finished", 0)


@pytest.mark.parametrize("mac", ["csma", "aloha"])
@pytest.mark.parametrize(("heads", "topology", "name"), [(25, "complete", "j-admm"), (80, "star", "central")])
def test_congestion_does_not_pass_for_a_dead_link(mac, heads, topology, name):
    result = locmesh.run(field(heads, {"mac": mac, "topology": topology}, name=name, rounds=2)).trials[0]
    assert result.traffic.collisions > 500
    assert result.traffic.lost == 0
    assert not [warning for warning in result.warnings if warning.startswith("outage")]


@pytest.mark.parametrize("mac", ["csma", "aloha"])
def test_a_cut_is_found_and_the_link_comes_back(trial, mac):
    cut = {"kind": "cut", "link": ["B", "C"], "at": 0.05, "until": 6}
    result = trial(ZIGBEE | {"network.mac": mac, "protocol.name": "j-admm", "protocol.rounds": 1500, "faults": [cut]})
    assert result.traffic.lost > 0
    assert result.disagreement < 1e-3


@pytest.mark.parametrize("name", ["gs-admm", "j-admm", "fusion", "diffusion"])
@pytest.mark.parametrize("topology", ["line", "complete"])
def test_the_default_timeout_allows_for_back_off(name, topology):
    """With so many tries the MAC gives nothing up, so any wait that ran out would be for back-off alone."""
    mac = {"model": "csma", "backoffs": 100, "retries": 30}
    network = {"mac": mac, "topology": topology, "delivery": "best-effort"}
    timeout = field(5, network | {"mac": "csma"}, name=name).to_dict()["protocol"]["timeout"]
    result = locmesh.run(field(5, network, name=name, rounds=10, timeout=timeout)).trials[0]
    assert (result.traffic.lost, result.timeout_latency) == (0, 0)


def test_heads_that_speak_at_once_collide_under_aloha_and_are_told_what_helps(trial):
    keys = ZIGBEE | {"protocol.name": "j-admm", "network.delivery": "best-effort", "network.mac": "aloha"}
    together, spread = (
        trial(keys | {"network.mac.jitter": 0, "network.broadcast": True, "record": "frames"}),
        trial(keys | {"network.mac.jitter": 0.1}),
    )
    assert {row.fate for row in together.frames[:20]} == {"collided"}
    assert any(text.startswith("congested: ") and "network.mac.jitter" in text for text in together.warnings)
    assert spread.traffic.delivered > 0.85 * spread.traffic.messages


def test_a_broadcast_is_never_acknowledged_and_reliable_delivery_does_without(paper):
    keys = ZIGBEE | {"network.mac": "csma", "network.broadcast": True, "network.topology": "complete"}
    once = locmesh.run(paper(keys | {"network.delivery": "best-effort"})).summary
    assert (once.frames, once.acks) == (150, 0)
    reliable = locmesh.run(paper(keys))
    assert reliable.summary.frames - reliable.summary.retries - reliable.summary.acks == 300
    assert any("sends to each neighbour" in note for note in reliable.notes)


def test_a_users_mac_decides_when_frames_go(trial):
    result = trial(ZIGBEE | {"network.mac": "test-slots", "network.delivery": "best-effort", "record": "frames"})
    assert result.traffic.collisions == result.traffic.lost == 0
    for row in result.frames:
        assert (round(row.time * 1e6) - 192) % 6000 == 2000 * "ABC".index(row.sender)


@pytest.mark.parametrize(
    ("flaw", "cause"),
    [
        ("negative", "asked to wait -1.0"),
        ("endless", "waited 100 times"),
        ("plain", "has to yield"),
        ("shy", "gave up"),
    ],
)
def test_a_broken_mac_is_named(trial, flaw, cause, monkeypatch):
    for limit in ("MOST_REFUSALS", "MOST_WAITS"):
        monkeypatch.setattr(f"locmesh.network.contention.{limit}", 100)
    with pytest.raises((ValueError, TypeError), match=f"the MAC 'test-broken' {cause}"):
        trial(ZIGBEE | {"network.mac": {"model": "test-broken", "flaw": flaw}})


def test_a_mac_needs_a_radio_that_takes_time(paper):
    with pytest.raises(locmesh.InputError, match=r"network\.mac: frames of the radio 'ideal' take no time"):
        paper({"network.mac": "csma"})


def test_a_scenario_under_a_mac_is_described_so_that_it_repeats():
    network = {"mac": {"model": "csma", "retries": 1}, "path_loss": {"shadowing": 4}, "reports": True}
    result = locmesh.run(field(12, network | {"radio": {"model": "802.15.4", "power": 5}}, rounds=3))
    assert result.scenario["network"]["delay"] == 0
    assert locmesh.run(locmesh.Scenario(**result.scenario)).trials[0].frames == result.trials[0].frames


def test_listening_is_the_time_that_sending_and_receiving_leave(trial):
    result = trial(TWO_HEADS | ZIGBEE | {"network.mac": "csma", "protocol.name": "gs-admm", "protocol.rounds": 2})
    for share in result.traffic_by_head.values():
        busy = 0.0
        for row in result.frames:
            length = row.bytes * 32e-6
            busy += min(max(result.latency - row.time, 0), length)
        assert share.listening == pytest.approx(0.0564 * (result.latency - busy))
    assert result.traffic.listening == pytest.approx(sum(head.listening for head in result.traffic_by_head.values()))
    assert trial().traffic.listening is None


def test_a_head_that_is_down_does_not_listen(trial):
    crash = {"kind": "crash", "head": "C", "at": 0.0001}
    assert trial(ZIGBEE | {"faults": [crash]}).traffic_by_head["C"].listening == pytest.approx(0.0564 * 0.0001)


def test_an_hourly_budget_spares_the_wait_after_each_frame():
    scenario = locmesh.load("lora", {"network.mac": "none", "protocol.rho": 1e-3, "protocol.rounds": 50})
    waiting, budget = (locmesh.run(scenario.replace({"network.radio.duty_window": w})) for w in (None, 3600))
    assert waiting.summary.latency == pytest.approx(1006, abs=1)
    assert budget.summary.latency == pytest.approx(10.3, abs=0.3)  # the busiest head's air time
    assert budget.trials[0].estimates == waiting.trials[0].estimates


@pytest.mark.parametrize("mac", ["none", "aloha"])
@pytest.mark.parametrize("window", [None, 100])
def test_the_duty_cycle_is_kept(mac, window):
    scenario = locmesh.load("lora", {"network.radio.duty_window": window, "network.mac": mac, "record": "frames"})
    result = locmesh.run(scenario).trials[0]
    sent = [(row.time, scenario.network.radio.air_time(row.bytes)) for row in result.frames if row.sender == "B"]
    assert result.traffic.lost == 0
    if window is None:
        assert all(later - time >= 100 * length - 1e-6 for (time, length), (later, _) in pairwise(sent))
    else:
        used = [sum(length for time, length in sent if begin <= time < begin + window) for begin, _ in sent]
        assert 0.9 < max(used) <= 1


def test_a_users_radio_keeps_its_own_power_and_duty_window(trial):
    class Own(locmesh.Radio, name="test-own-words"):
        duty_cycle: float = 0.5
        duty_window: str = "evenings"

        @property
        def power(self):
            return 2

        def air_time(self, size):
            return self.power * 1e-4 * size

    custom = {"model": "custom", "bit_rate": 8 / 2e-4, "duty_cycle": 0.5}
    assert trial({"network.radio": "test-own-words"}).latency == trial({"network.radio": custom}).latency
