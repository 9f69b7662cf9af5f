"""The keys whose defaults a verdict on `[require]` must not rest on: the noise, and the load current.

They are checked before trials run, and not on loading. So a sweep may supply them, and a node needs neither.
"""

import json
from collections.abc import Sequence

from locmesh.scenarios.errors import InputError
from locmesh.scenarios.keys.model import Keys
from locmesh.scenarios.site.conditions import batteries
from locmesh.scenarios.site.layout import Layout
from locmesh.solvers.measurement import Measurement

EXAMPLE_LOAD_CURRENT = 0.002
EXAMPLE_ARRIVAL_NOISE = 1.0
"""In metres, which is 3 ms for sound in air."""


def check_verdict_inputs(keys: Keys, models: Sequence[Measurement], layout: Layout | None) -> None:
    """Raise `InputError`, with the lines to add, if `keys.require` would be judged on a default noise or load current.

    `models` come from `models_of`. `layout` is None for the planner, whose new sensors and heads have no keys of
    their own.
    """
    if keys.require is None:
        return
    causes = []
    lines = []
    noiseless_models = [model for kind, model in enumerate(models) if not _has_noise(model, kind, layout)]
    if noiseless_models:
        nouns = " and ".join(f"{model.name}s" for model in noiseless_models)
        causes.append(f"the noise of the {nouns}")
        lines += ["[event]", *_suggest_noise(keys, models)]
    if keys.require.days is not None and _lacks_load_current(keys, layout):
        causes.append("the load current, for require.days")
        lines.append("[network]")
        lines.append(f"load_current = {EXAMPLE_LOAD_CURRENT}  # A, drawn by each node's sensor and processor; may be 0")
    if causes:
        heading = f"require: a verdict needs {', and '.join(causes)}. Add to these tables, with your own values:"
        raise InputError("\n    ".join([heading, *lines]))


def _has_noise(model: Measurement, kind: int, layout: Layout | None) -> bool:
    """Whether the user chose the noise of every reading of `model`, whose index among the models is `kind`."""
    if "noise" in model.model_fields_set or _declares_noise(type(model)):
        return True
    if layout is None:
        return False
    is_stated = layout.stated.copy()
    for cluster_name in layout.clusters_with_blank_noise:
        is_stated[layout.slots.rows[cluster_name]] = False
    return bool(is_stated[layout.slots.kinds == kind].all())


def _declares_noise(model_class: type[Measurement]) -> bool:
    """Whether this is a user's class with a default noise other than the one that it inherits from locmesh."""
    bundled_base = next(base for base in model_class.__mro__ if issubclass(base, Measurement) and base.bundled())
    return bool(model_class.model_fields["noise"].default != bundled_base.model_fields["noise"].default)


def _suggest_noise(keys: Keys, models: Sequence[Measurement]) -> list[str]:
    """Return TOML lines for `[event]`. The values are examples."""
    if len(models) > 1:  # event.noise would apply one number to different units
        lines = ["measure = ["]
        for model in models:
            settings = model.model_dump(exclude_unset=True) | {"noise": model.noise}
            entries = ", ".join(f"{key} = {json.dumps(value)}" for key, value in settings.items())
            lines.append(f'  {{ model = "{model.name}", {entries} }},  # a standard deviation in {model.unit}')
        return [*lines, "]"]
    model = models[0]
    if model.name == "arrival":
        seconds = EXAMPLE_ARRIVAL_NOISE / keys.event.speed
        return [f"timing_noise = {seconds:.2g}  # s, the standard deviation of an arrival time; or noise, in m"]
    return [f"noise = {model.noise:g}  # {model.unit}, the standard deviation of one {model.name}"]


def _lacks_load_current(keys: Keys, layout: Layout | None) -> bool:
    """Whether a node on a battery would draw the default `network.load_current`."""
    if "load_current" in keys.network.model_fields_set:
        return False
    if layout is None:
        return keys.network.battery is not None
    node_names = batteries(keys, layout)
    for name, cluster in layout.clusters.items():
        has_battery = name in node_names or f"{name}/1" in node_names
        if has_battery and cluster.load_current is None:
            return True
    return False
