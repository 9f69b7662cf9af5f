"""Keeps the meaning of a stored scenario where a later version changed a default or replaced an algorithm."""

import json
from collections import defaultdict
from collections.abc import Iterator
from itertools import product
from typing import Any

from locmesh.scenarios.errors import listed
from locmesh.scenarios.keys.dotted import flattened, overridden

Tables = dict[str, Any]
Vary = dict[str, list[Any]]

CHANGED_IN = (0, 4)
"""The major and minor version in which the defaults of `_get_former_defaults` ended."""
DEPENDENCIES = (
    "protocol.name", "protocol.rho", "protocol.rounds", "protocol.robust", "network.radio", "network.mac",
    "network.delay", "network.load_current", "event.measure", "event.prior", "event.noise", "event.timing_noise",
    "network.reports", "network.delivery", "event.interval", "require",
)  # fmt: skip
"""The keys that `_get_former_defaults` reads or returns."""
FIXED_PENALTY_PROTOCOLS = ("gs-admm", "j-admm", "relaxed-admm")
REPLACED_PROTOCOLS = ("auto-gs-admm", "auto-j-admm")
ROUNDLESS_PROTOCOLS = ("fusion", "central", "kalman")
BASELINE_PROTOCOLS = ("diffusion", "ppm", "ponlm", "dapa")


def name_version(version: str | None) -> str:
    return "a locmesh before 0.3.0" if version is None else f"locmesh {version}"


def restore_defaults(scenario: Tables, vary: Vary, version: str | None) -> Tables:
    """Return `scenario` with the defaults of `version` set, where they have changed since.

    `vary` has the varied keys of a sweep, and is empty for a run. A default is set only if one value serves every
    combination; `list_differences` reports the others.
    """
    restored = scenario
    for key, points_by_value in _collect_former_defaults(scenario, vary, version).items():
        value, *other_values = points_by_value
        is_overridden = any(_is_within(key, varied_key) for varied_key in vary)
        if value is not None and not other_values and not is_overridden:
            restored = _copy_with_value(restored, key, value)
    return restored


def _copy_with_value(table: Tables | str, dotted_key: str, value: Any) -> Tables:
    """Return a copy of `table` with `dotted_key` set. A bare model name becomes a table."""
    if isinstance(table, str):
        table = {"model": table}
    name, _, inner_key = dotted_key.partition(".")
    if inner_key:
        value = _copy_with_value(table.get(name, {}), inner_key, value)
    return table | {name: value}


def list_differences(scenario: Tables, vary: Vary, version: str | None) -> list[str]:
    """Return a message for each way in which `scenario` means something else than it did to `version`."""
    if not has_former_defaults(version):
        return []
    messages = []
    names = {_get_protocol_name(tables) for _, tables in _iterate_combinations(scenario, vary)}
    for name in sorted(names.intersection(REPLACED_PROTOCOLS)):
        messages.append(f"{name} was another algorithm in {name_version(version)}, and no setting brings it back")
    for key, points_by_value in _collect_former_defaults(scenario, vary, version).items():
        uses = [_describe_use(value, points) for value, points in points_by_value.items() if value is not None]
        if uses:
            messages.append(
                f"{key} has another default than in {name_version(version)}, where it was {'; '.join(uses)}. "
                "Set it for each combination to repeat the sweep"
            )
    return messages


def _describe_use(value: Any, points: list[Tables]) -> str:
    """Return `value`, and the values of the varied keys with which it was the default."""
    conditions = []
    for key in points[0]:
        values = dict.fromkeys(json.dumps(point[key]) for point in points)
        conditions.append(f"{key}={listed(values, 4)}")
    return f"{json.dumps(value)} with {' and '.join(conditions)}" if conditions else json.dumps(value)


def has_former_defaults(version: str | None) -> bool:
    """Return whether `version` is earlier than `CHANGED_IN`."""
    return version is None or tuple(map(int, version.split(".")[:2])) < CHANGED_IN


def _collect_former_defaults(scenario: Tables, vary: Vary, version: str | None) -> dict[str, dict[Any, list[Tables]]]:
    """Return, by key and then by former default, the combinations that leave the key unset."""
    points_by_key: dict[str, dict[Any, list[Tables]]] = defaultdict(lambda: defaultdict(list))
    if not has_former_defaults(version):
        return points_by_key
    for point, tables in _iterate_combinations(scenario, vary):
        given_keys = flattened(tables)
        for key, value in _get_former_defaults(tables).items():
            if not any(_is_within(given_key, key) for given_key in given_keys):
                points_by_key[key][value].append(point)
    return points_by_key


def _iterate_combinations(scenario: Tables, vary: Vary) -> Iterator[tuple[Tables, Tables]]:
    """Yield each combination of the varied keys that bear on `DEPENDENCIES`, and the tables under it."""
    tables = {name: scenario.get(name) for name in ("protocol", "network", "event", "require")}
    keys = [key for key in vary if any(_is_within(key, other) or _is_within(other, key) for other in DEPENDENCIES)]
    for values in product(*(vary[key] for key in keys)):
        point = dict(zip(keys, values, strict=True))
        yield point, overridden(tables, point)


def _is_within(key: str, parent_key: str) -> bool:
    return f"{key}.".startswith(f"{parent_key}.")


def _get_former_defaults(tables: Tables) -> dict[str, Any]:
    """Return the defaults before `CHANGED_IN`, by dotted key.

    A key that has no effect under `tables` is omitted. None marks an unchanged default, which must stay unset.
    """
    event = tables.get("event", {})
    network = tables.get("network", {})
    measure = event.get("measure", "range")
    models = [_get_model_name(model) for model in (measure if isinstance(measure, list) else [measure])]
    has_prior = str(event.get("prior")).casefold() != "none"
    defaults = _get_protocol_defaults(_get_protocol_name(tables), is_convex=models == ["range"] and not has_prior)
    if _get_protocol_name(tables) == "consensus-kalman" and "interval" in event:
        defaults["protocol.rounds"] = 10
    if _get_model_name(network.get("radio", "ideal")) != "ideal":
        defaults["network.mac"] = "none"
        mac_name = _get_model_name(network.get("mac", "none"))
        defaults["network.delay"] = 0.01 if mac_name == "none" else None
        if _get_model_name(network.get("delivery", "reliable")) == "best-effort":
            defaults["network.mac.jitter"] = 0.0 if mac_name in ("aloha", "csma") else None
        elif network.get("reports"):
            defaults["network.mac.jitter"] = 0.0 if mac_name == "aloha" else None
    if "require" in tables:
        is_metric = set(models) <= {"range", "arrival"} and "timing_noise" not in event
        defaults["event.noise"] = 0.05 if is_metric else None
    if "days" in tables.get("require", {}):
        defaults["network.load_current"] = 0.0
    return defaults


def _get_protocol_defaults(name: str, *, is_convex: bool) -> dict[str, Any]:
    if name in FIXED_PENALTY_PROTOCOLS:
        return {"protocol.rho": 1e-3 if is_convex else 0.5, "protocol.rounds": 50 if is_convex else 300}
    if name in REPLACED_PROTOCOLS:
        return {"protocol.rounds": 400}
    if name in ROUNDLESS_PROTOCOLS:
        return {"protocol.robust": False}
    if name == "consensus-kalman":
        return {"protocol.robust": False, "protocol.rounds": None}
    if name in BASELINE_PROTOCOLS:
        return {"protocol.rounds": None}
    return dict.fromkeys(("protocol.rho", "protocol.rounds", "protocol.robust"))  # a plug-in may have any of them


def _get_protocol_name(tables: Tables) -> str:
    return _get_model_name(tables.get("protocol", {}).get("name", "gs-admm"))


def _get_model_name(choice: str | Tables) -> str:
    name = choice["model"] if isinstance(choice, dict) else choice
    return str(name).strip().casefold()
