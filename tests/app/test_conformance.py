import inspect
import random

import pytest

import locmesh

PROTOCOL_CLASSES = [getattr(locmesh.protocols, name) for name in locmesh.protocols.__all__]
PROTOCOLS = [protocol.name for protocol in PROTOCOL_CLASSES if not inspect.isabstract(protocol)]


@pytest.mark.parametrize("name", PROTOCOLS)
def test_bundled_protocols_conform(cli, name):
    status, out, _ = cli("check", name)
    assert (status, out.count("pass  "), out.count("FAIL")) == (0, 6, 0)


class Fickle(locmesh.Protocol):
    async def run(self, head):
        head.report(head.start + random.random())


class Seeded(locmesh.Protocol):
    async def run(self, head):
        head.report(head.start + head.random.random())


def test_a_heads_own_stream_repeats_by_seed(trial):
    locmesh.check_protocol(Seeded)
    assert len({estimate[0] for estimate in trial({"protocol.name": "seeded"}).estimates.values()}) == 3


class Nosy(locmesh.Protocol):
    async def run(self, head):
        head.send([name for name in head.graph if name != head.name], head.start)


class Trusting(locmesh.Protocol):
    async def run(self, head):
        head.report(head.start)
        head.send(head.neighbours, head.start)
        for _ in head.neighbours:
            await head.receive()


@pytest.mark.parametrize(
    ("protocol", "cause"),
    [
        (Fickle, "two runs of one seed differ"),
        (Nosy, "has no link to 'C'"),
        (Trusting, "ends under loss, best-effort: stalled"),
    ],
)
def test_each_check_can_fail(protocol, cause):
    with pytest.raises(AssertionError, match=cause):
        locmesh.check_protocol(protocol)
