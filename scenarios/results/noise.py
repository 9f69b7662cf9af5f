"""The measurement noise of a stored scenario, as the headline states it."""

from typing import Any

import numpy as np

from locmesh.scenarios.wording import figure, printable, suffix
from locmesh.solvers.measurement import Measurement


def describe_noise(event: dict[str, Any], clusters: list[dict[str, Any]]) -> str:
    """Return the standard deviation of each measurement model, as in "0.3 m on ranges, 2° on bearings".

    `event` and `clusters` are those of `Result.scenario`. Sensors that differ give a minimum and a maximum.
    """
    measure = event.get("measure", "range")  # format 1 has only ranges
    descriptions = []
    for model in measure if isinstance(measure, list) else [measure]:
        table = {"model": model} if isinstance(model, str) else model
        deviations = _collect_deviations(table["model"], table.get("noise", event["noise"]), clusters)
        if deviations:
            descriptions.append(_describe_model(table["model"], deviations, event))
    description = ", ".join(descriptions)
    if event.get("noise_per_metre"):
        description += f", plus {figure(event['noise_per_metre'])} for each metre of distance"
    return description


def _collect_deviations(model_name: str, default: float, clusters: list[dict[str, Any]]) -> list[float]:
    """Return the noise of the sensors that have this model. A cluster's `noise` overrides `default`."""
    deviations: list[float] = []
    for cluster in clusters:
        if cluster.get("sensors") and model_name in cluster.get("measure", [model_name]):
            deviations += np.ravel(cluster.get("noise", default)).tolist()
    return deviations


def _describe_model(model_name: str, deviations: list[float], event: dict[str, Any]) -> str:
    model = Measurement.registry.get(model_name)  # a stored result opens without its plug-ins
    unit = "" if model is None else suffix(model.unit)
    description = _format_range(deviations) + unit
    if event.get("timing_noise") is not None and unit == " m":
        seconds = [deviation / event["speed"] for deviation in deviations]
        description = f"{_format_range(seconds)} s ({description})"
    return printable(f"{description} on {model_name}s")


def _format_range(values: list[float]) -> str:
    limits = [figure(min(values)), figure(max(values))]
    return " to ".join(dict.fromkeys(limits))
