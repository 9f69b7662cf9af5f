"""A user's protocol can do all that a bundled one does."""

import ast
import asyncio
import importlib.util
import re
import sys
from pathlib import Path

import numpy as np
import pytest

import locmesh
import locmesh.actors.protocols

FILES = sorted(Path(locmesh.actors.protocols.__path__[0]).glob("[!_]*.py"))
MANUAL = (Path(__file__).parents[2] / "docs" / "reference" / "generated" / "locmesh.md").read_text("utf-8")
SLOW_RADIO = {
    "network.radio": "802.15.4",
    "network.delivery": "best-effort",
    "field.clusters": 12,
    "network.links": None,
}


def nodes(file, kind):
    return [node for node in ast.walk(ast.parse(file.read_text("utf-8"))) if isinstance(node, kind)]


@pytest.mark.parametrize("file", FILES, ids=lambda file: file.stem)
def test_bundled_protocols_import_only_public_names(file):
    assert not [name.name for node in nodes(file, ast.Import) for name in node.names if name.name.startswith("locmesh")]
    for node in nodes(file, ast.ImportFrom):
        if node.level or node.module.startswith("locmesh"):
            offered = {"locmesh": locmesh.__all__, "locmesh.protocols": locmesh.protocols.__all__}
            offered |= {f"locmesh.actors.protocols.{own.stem}": locmesh.protocols.__all__ for own in FILES}
            assert {name.name for name in node.names} <= set(offered.get(node.module, ())), node.module


@pytest.mark.parametrize("file", FILES, ids=lambda file: file.stem)
def test_bundled_protocols_use_only_documented_members(file):
    for node in nodes(file, ast.Attribute):
        owner = ast.unparse(node.value).rpartition(".")[2]
        assert owner == "self" or not re.fullmatch(r"_\w*[^_]", node.attr), ast.unparse(node)
        if owner in ("head", "tree", "deployment", "readings", "Readings", "Moments"):
            assert re.search(rf"[` .]{node.attr}[`(:]", MANUAL), ast.unparse(node)


def test_a_users_copy_of_gs_admm_gives_the_same_trial(trial, tmp_path, monkeypatch):
    source = (FILES[0].parent / "admm.py").read_text("utf-8")
    (tmp_path / "copied.py").write_text(source.replace('-admm"', '-copy"'), "utf-8")
    spec = importlib.util.spec_from_file_location("copied", tmp_path / "copied.py")
    monkeypatch.setitem(sys.modules, "copied", importlib.util.module_from_spec(spec))
    spec.loader.exec_module(sys.modules["copied"])
    ours, theirs = (trial(SLOW_RADIO | {"protocol.name": name}) for name in ("gs-admm", "gs-copy"))
    assert (theirs.history, theirs.traffic) == (ours.history, ours.traffic)


def test_a_subclass_keeps_its_parents_timeout(trial):
    class Chatty(locmesh.protocols.GaussSeidel, name="chatty"):
        async def run(self, head):
            head.warn("hello: from a subclass")
            await super().run(head)

    ours, theirs = (trial(SLOW_RADIO | {"protocol.name": name}) for name in ("gs-admm", "chatty"))
    assert theirs.estimates == ours.estimates
    assert "hello: from a subclass" in theirs.warnings


def test_a_timeout_that_is_too_short_is_named_though_the_protocol_declares_nothing(trial):
    class Undeclared(locmesh.protocols.GaussSeidel, name="undeclared"):
        __profile__ = locmesh.Protocol.__profile__

    changes = {"protocol.name": "undeclared", "network.topology": "line", "network.mac": "none"}
    warnings = trial(SLOW_RADIO | changes).warnings
    assert any(text.startswith("timeout:") and "no frame was lost" in text for text in warnings)


def test_a_users_class_wins_a_name_that_is_bundled_later(trial, monkeypatch):
    monkeypatch.setitem(locmesh.Protocol.registry, "diffusion", locmesh.protocols.Diffusion)

    class Mine(locmesh.Protocol, name="diffusion"):
        async def run(self, head):
            head.readings = head.deployment = head.tracking = "mine"
            head.warn(f"{head.readings}: {head.deployment} {head.tracking}")

    assert "mine: mine mine" in trial({"protocol.name": "diffusion"}).warnings


class Skipping(locmesh.Protocol, name="skipping"):
    wait: float | None = None

    async def run(self, head):
        for round in head.rounds():
            if round % 2:
                head.tell_neighbours(head.start)
            heard = await head.hear_from(head.neighbours, timeout=self.wait)
            head.report(np.array([len(heard), asyncio.get_running_loop().time()]))


@pytest.mark.parametrize("delivery", ["reliable", "best-effort"])
def test_a_head_may_skip_messages(trial, delivery):
    changes = {"protocol.name": "skipping", "protocol.wait": 0.05, "protocol.rounds": 4, "network.delivery": delivery}
    result = trial(changes)
    assert [step.time for step in result.history["B"]] == [0.01, 0.06, 0.07, 0.12]
    assert (result.traffic.messages, result.timeout_latency) == (8, 0.1)
    assert not [text for text in result.warnings if text.startswith(("timeout", "stalled"))]


def test_skipping_without_a_timeout_is_a_stall_that_points_to_it(trial):
    assert "hear_from(..., timeout=seconds)" in trial({"protocol.name": "skipping"}).warnings[0]
    with pytest.raises(AssertionError, match="and answers: stalled") as failure:
        locmesh.check_protocol(Skipping)
    assert "repeats by seed" not in str(failure.value)


def test_a_sum_over_the_tree_is_exact_under_loss(trial):
    class Census(locmesh.Protocol, name="census"):
        async def run(self, head):
            async def work(tree):
                total = await tree.sum(np.array([1.0, len(head.sensors)]))
                head.warn(f"census: {total[0]:g} heads, {total[1]:g} sensors")

            await head.over_tree(work)

    warnings = trial(SLOW_RADIO | {"protocol.name": "census", "network.loss": 0.3}).warnings
    assert [text for text in warnings if text.startswith("census")] == ["census: 12 heads, 36 sensors"]
