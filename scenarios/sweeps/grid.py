"""The combinations of a sweep, all checked before the first trial."""

import hashlib
import inspect
import json
import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from fractions import Fraction
from itertools import islice, product
from typing import Any

from locmesh.scenarios.errors import InputError, listed
from locmesh.scenarios.keys import limits
from locmesh.scenarios.keys.dotted import flattened, plain
from locmesh.scenarios.keys.plugins import LOADED
from locmesh.scenarios.results.assumptions import describe_site_errors
from locmesh.scenarios.scenario import Scenario, plan_of
from locmesh.scenarios.site.plan import Plan
from locmesh.scenarios.site.verdict_inputs import check_verdict_inputs
from locmesh.scenarios.trials.packing import users_code
from locmesh.scenarios.trials.running import picos_solves

NOTES = 6
_NUMBER = r" *[+-]?([0-9]{1,20}\.?[0-9]{0,20}|\.[0-9]{1,20})([eE][+-]?[0-9]{1,2})? *"


@dataclass(frozen=True)
class Grid:
    base: Scenario
    vary: dict[str, list[Any]]
    trials: list[int]
    """For each point."""
    picos_solves: int
    contents: dict[str, str]
    """A digest of each file and each piece of users' code that the trials depend on."""
    notes: list[str]
    uses: dict[str, list[int]]
    """The points that use each piece of code."""

    def points(self) -> Iterator[dict[str, Any]]:
        return _points(self.vary)


def make_grid(base: Scenario, vary: Mapping[str, Any]) -> Grid:
    keys = flattened(plan_of(base).keys.sweep) | {
        key: plain(list(values) if isinstance(values, Iterator) else values) for key, values in vary.items()
    }
    try:
        if not keys:
            raise InputError("sweep: nothing to vary; give --vary KEY=A,B,C or a [sweep] table")
        keys = {key: steps(f"sweep.{key}", v) or v if isinstance(v, str) else v for key, v in keys.items()}
        for key, values in keys.items():
            if inner := next((other for other in keys if other.startswith(f"{key}.")), None):
                raise InputError(f"sweep.{key}: cannot vary together with {inner}, which is part of it")
            if not isinstance(values, list) or not values:
                raise InputError(
                    f"sweep.{key}: should be a list of one or more values, or FROM:TO:STEP, not {values!r}"
                )
        limits.check("sweep", math.prod(map(len, keys.values())), limits.GRID, "combinations")
    except InputError as error:
        raise plan_of(base).origin.blame(error) from None

    trials, solves, code = list[int](), 0, dict[Any, list[int]]()
    notes: dict[str, list[dict[str, Any]]] = {}
    unused: dict[str, dict[str, list[dict[str, Any]]]] = {}  # for each key, its notes like those above
    for point in _points(keys):
        try:
            scenario = base.replace(point)
        except InputError as error:
            raise InputError(f"{error} (at {point_name(point)})") from None
        for note in (*_check_verdict(plan_of(scenario)), *plan_of(scenario).notes):
            notes.setdefault(note, []).append(point)
        for key, note in plan_of(scenario).unused.items():
            unused.setdefault(key, {}).setdefault(note, []).append(point)
        for piece in users_code(plan_of(scenario)):
            code.setdefault(piece, []).append(len(trials))
        trials.append(scenario.trials)
        solves += picos_solves(plan_of(scenario))
    for own in unused.values():
        if sum(map(len, own.values())) == len(trials):  # no combination uses the key
            notes |= own
    for key, values in keys.items():  # a table that is varied replaces the scenario's own
        whole = all(isinstance(table, dict) for table in (plan_of(base).given.get(key), *values))
        if whole and (lost := [f"{key}.{n}" for n in plan_of(base).given[key] if not any(n in v for v in values)]):
            notes[f"{key} is varied as a whole, which leaves out {listed(lost)}"] = list(_points(keys))
    contents = {name: hashlib.sha256(data).hexdigest() for name, data in plan_of(base).origin.files.items()}
    names = {piece: getattr(piece, "__name__", "script") for piece in code}
    contents |= {name: _digest(piece) for piece, name in names.items()}
    uses = {name: code[piece] for piece, name in names.items()}
    return Grid(base, keys, trials, solves, contents, _placed(notes, keys), uses)


def _check_verdict(plan: Plan) -> list[str]:
    """Refuse a `[require]` that lacks its inputs. Return a note of the site errors that its verdict assumes, if any."""
    if plan.keys.require is None:
        return []
    try:
        check_verdict_inputs(plan.keys, plan.deployment.measure.models, plan.layout)
    except InputError as error:
        raise plan.origin.blame(error) from None
    return [f"the verdict assumes a site with {describe_site_errors(plan.keys.site.model_dump())}"]


def _placed(notes: dict[str, list[dict[str, Any]]], vary: dict[str, list[Any]]) -> list[str]:
    """Each note once, with the settings that all combinations share of which it holds."""
    texts = []
    for note, points in islice(notes.items(), NOTES):
        shared = {k: v for k, v in points[0].items() if len(vary[k]) > 1 and all(point[k] == v for point in points)}
        texts.append(f"with {point_name(shared)}, {note}" if shared else note)
    return texts + [f"other combinations have {len(notes) - NOTES:,} more notes"] * (len(notes) > NOTES)


def steps(key: str, text: str) -> list[int] | list[float] | None:
    """The values of FROM:TO:STEP, with both ends, or None if the text is not of that form."""
    if not re.fullmatch(f"{_NUMBER}:{_NUMBER}:{_NUMBER}", text):
        return None
    first, last, step = map(Fraction, text.split(":"))  # exact, so that 0:0.3:0.1 ends at 0.3
    if not step or (last - first) / step < 0:
        raise InputError(f"{key}: {text!r} never gets from its first value to its last; write FROM:TO:STEP")
    limits.check(key, number := min((last - first) // step + 1, 10**15), limits.GRID, "combinations")
    values = [first + n * step for n in range(number)]
    return list(map(int, values)) if first.denominator == step.denominator == 1 else list(map(float, values))


def point_name(point: dict[str, Any]) -> str:
    return ", ".join(f"{key}={json.dumps(value, default=repr)}" for key, value in point.items())


def _points(vary: dict[str, list[Any]]) -> Iterator[dict[str, Any]]:
    return (dict(zip(vary, values, strict=True)) for values in product(*vary.values()))


def _digest(piece: Any) -> str:
    try:
        source = LOADED[piece.__module__][1] if piece.__module__ in LOADED else inspect.getsource(piece).encode()
    except (OSError, TypeError):  # typed at a prompt
        source = b""
    return hashlib.sha256(source).hexdigest()
