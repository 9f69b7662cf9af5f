"""What an earlier `locate --out` learnt of a site, or was told of it, for later recordings to take over."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import repeat
from pathlib import Path
from typing import Any

import numpy as np

from locmesh.recordings.staging import DEFAULTS
from locmesh.scenarios.errors import InputError
from locmesh.scenarios.keys.dotted import flattened
from locmesh.scenarios.keys.origin import Origin
from locmesh.scenarios.results import storage
from locmesh.scenarios.results.migrations import has_former_defaults
from locmesh.scenarios.results.result import Result
from locmesh.scenarios.scenario import make_scenario
from locmesh.scenarios.tables import Sensors

NOT_OF_THE_SITE = ("event.missing", "event.outliers", "event.outlier_size", "event.timing_noise", "protocol.timeout")
"""Faults that were laid over the recording, and keys that others follow from."""


def models_read(result: Result) -> list[str]:
    """Those whose logs `locate` was given."""
    return list(result.options.get("readings", ["arrival" if "arrivals" in result.options else "range"]))


def unusual_settings(result: Result) -> dict[str, Any]:
    """By dotted key, those in which a result of `locate` differs from the defaults."""
    scenario = result.scenario
    event = {"measure": scenario["event"].get("measure", "range")}
    event |= {"speed": scenario["event"]["speed"]} if "speed_from" in result.options else {}
    given = {key: scenario[key] for key in ("clusters", "coordinates")} | {"event": event}
    usual = make_scenario(DEFAULTS | given, Origin(locating=True)).to_dict()
    usual["event"]["measure"] = models_read(result)[0]
    changes = {key: scenario[key] for key in ("seed", "record", "faults") if scenario[key] != usual[key]}
    for table in ("event", "network", "protocol"):
        changes |= {f"{table}.{key}": v for key, v in scenario[table].items() if v != usual[table].get(key)}
    if "network.radio" in changes:  # it has other defaults than the radio of `usual`
        changes |= {f"network.{key}": scenario["network"].get(key) for key in ("mac", "delay")}
    if "protocol.name" in changes:  # its default number of rounds may differ from that of `usual`
        changes["protocol.rounds"] = scenario["protocol"].get("rounds")
    changes |= {f"site.{key}": value for key, value in scenario.get("site", {}).items() if value or key == "told"}
    if "strength" in models_read(result):  # for which `locate` has a prior of its own
        changes["event.prior"] = scenario["event"].get("prior") or "none"
    return {key: value for key, value in changes.items() if value is not None}


def recall(learnt: Any, settings: Mapping[str, Any], with_protocol: bool = True) -> tuple[Sensors, dict[str, Any]]:
    """From a result or its folder: its sensors, and its settings under the user's own.

    Of the protocol, only `robust` is taken over if the user names one, or the caller has its own.
    """
    if not isinstance(result := learnt, Result):
        if not (Path(learnt) / storage.RESULT).is_file():
            raise InputError(f"--learnt {learnt}: holds no {storage.RESULT}; give a folder that locate --out wrote")
        result = storage.read_result(Path(learnt) / storage.RESULT)
    if result.kind != "locate":
        raise InputError("--learnt: this is the result of a simulation; give one of locate")
    event, own = result.scenario["event"], flattened(settings)
    wanted = ("event.", "site.", "protocol." if with_protocol and "protocol.name" not in own else "protocol.robust")
    taken = {k: v for k, v in unusual_settings(result).items() if k.startswith(wanted) and k not in NOT_OF_THE_SITE}
    taken.pop("event.noise", None)
    if has_former_defaults(result.version) and taken.get("protocol.robust") is False:
        del taken["protocol.robust"]  # the default of that version, which says nothing of the site
    measure = event.get("measure", "range")
    if isinstance(measure, str):
        taken |= {} if "event.timing_noise" in own else {"event.noise": event["noise"]}
    elif "event.noise" in own or "event.timing_noise" in own:  # to which a model's own noise would not yield
        measure = [t | {"noise": None} for t in measure] if isinstance(measure, list) else measure | {"noise": None}
    return _sensors(result.scenario), taken | {"event.measure": measure} | dict(settings)


def _sensors(scenario: dict[str, Any]) -> Sensors:
    """In the order of their ids, which is the likeliest for a log with no headings."""
    rows: list[tuple[Any, ...]] = []
    for cluster in scenario["clusters"]:
        own = (np.broadcast_to(cluster.get(key, np.nan), len(cluster["ids"])) for key in ("noise", "facing"))
        rows += zip(cluster["ids"], repeat(cluster["name"]), cluster["sensors"], *own, strict=False)
    names, clusters, *numbers = zip(*sorted(rows, key=lambda row: (len(row[0]), row[0])), strict=True)
    positions, noise, facings = (np.array(column, float) for column in numbers)
    sensors = Sensors(list(names), list(clusters), positions, scenario["coordinates"] == "wgs84", noise, [])
    return sensors if np.isnan(facings).all() else replace(sensors, facings=np.nan_to_num(facings))
