"""The scenario or command that repeats a result."""

import json
import math
import re
import shlex
from dataclasses import replace
from typing import Any

from locmesh.pages.parts import Section
from locmesh.recordings.learnt import models_read, unusual_settings
from locmesh.scenarios.results.migrations import list_differences, name_version
from locmesh.scenarios.results.result import Result
from locmesh.scenarios.site.topology import SHAPES
from locmesh.scenarios.sweeps.table import SweepResult
from locmesh.scenarios.tables.hints import as_flags
from locmesh.version import VERSION

FLAGGED = ("range", "arrival", "bearing", "strength")
"""The models that have a flag of their own."""
TITLE = "To repeat it"
LONGEST = 1_500_000


def build_repeat_section(result: Result | SweepResult) -> Section:
    """Return the section, led by what has changed if another version made `result`."""
    if isinstance(result, SweepResult):
        section = _build_sweep_section(result)
    else:
        section = _build_locate_section(result) if result.kind == "locate" else _build_run_section(result)
    if result.version == VERSION:
        return section
    vary = result.vary if isinstance(result, SweepResult) else {}
    sentences = [f"This was made by {name_version(result.version)}, and locmesh {VERSION} may give other numbers"]
    sentences += list_differences(result.scenario, vary, result.version)
    return replace(section, text=". ".join([*sentences, section.text]))


def _build_run_section(result: Result) -> Section:
    scenario, links = result.scenario, result.scenario["network"]["links"]
    names = list(result.trials[0].estimates)
    if len(links or ()) > 100:  # a word is easier to read than the list
        for shape in ["line", "ring", "star", "grid", *["complete"] * (len(links) == math.comb(len(names), 2))]:
            if list(map(list, SHAPES[shape](names))) == links:
                scenario = scenario | {"network": scenario["network"] | {"links": None, "topology": shape}}
    python = 'locmesh.run(locmesh.Scenario(**locmesh.read("DIR").scenario))'
    if result.options.get("live"):
        return _section(scenario, "locmesh run scenario.toml --live", python[:-1] + ", live=True)")
    return _section(scenario, "locmesh run scenario.toml", python)


def _build_sweep_section(sweep: SweepResult) -> Section:
    python = 'done = locmesh.read("DIR")\nlocmesh.sweep(locmesh.Scenario(**done.scenario), done.vary)'
    if any(None in values for values in sweep.vary.values()):
        return Section(TITLE, "TOML has no word for None, so this takes Python.", code=python)
    return _section(sweep.scenario | {"sweep": sweep.vary}, "locmesh sweep scenario.toml --out DIR", python)


def _section(scenario: dict[str, Any], command: str, python: str) -> Section:
    code = toml(scenario | {"script": None})
    if len(code) > LONGEST:
        return Section(TITLE, "The scenario is too large for this page. This repeats it from its folder.", code=python)
    script = (
        f" It also had the script {scenario['script']!r}, which only Python can supply."
        if scenario.get("script")
        else ""
    )
    return Section(TITLE, f"Save this as scenario.toml, and run “{command}”.{script}", code=code)


def _build_locate_section(result: Result) -> Section:
    options, truth, models = result.options, any(trial.truth for trial in result.trials), models_read(result)
    roles = ["sensors", *models, *["truth"] * truth]
    files = options.get("files") or [(role, role.upper() + "S" * (role in FLAGGED)) for role in roles]
    lines = ["locmesh locate", *(_file_flag(role, file) for role, file in files)]
    lines += as_flags(options) + ["--no-learn"] * (options.get("learn") is False)
    lines += ["--set " + shlex.quote(f"{key}={value(v)}") for key, v in unusual_settings(result).items()]
    return Section(
        TITLE, "From the same folder:" if "files" in options else "With the same files:", code=" \\\n  ".join(lines)
    )


def _file_flag(role: str, file: str) -> str:
    """The flag that gives this file, whose role is "sensors", "learnt", "truth" or the name of a model."""
    if role in FLAGGED:
        return f"--{role}s {shlex.quote(file)}"
    return (
        f"--{role} {shlex.quote(file)}"
        if role in ("sensors", "learnt", "truth")
        else f"--readings {shlex.quote(f'{role}={file}')}"
    )


def toml(tables: dict[str, Any]) -> str:
    """TOML with each value on one line; the libraries for it put every coordinate on a line of its own."""

    def lines(table: dict[str, Any]) -> list[str]:
        return [f"{_key(key)} = {value(item)}" for key, item in table.items() if item is not None and item != []]

    blocks, top = [], {}
    for key, item in tables.items():
        if isinstance(item, dict):
            blocks.append([f"[{_key(key)}]", *lines(item)])
        elif isinstance(item, list) and item and isinstance(item[0], dict):
            blocks += [[f"[[{_key(key)}]]", *lines(entry)] for entry in item]
        else:
            top[key] = item
    return "\n\n".join("\n".join(block) for block in [lines(top), *blocks] if block) + "\n"


def value(item: Any) -> str:
    if isinstance(item, dict):
        return "{ " + ", ".join(f"{_key(key)} = {value(v)}" for key, v in item.items() if v is not None) + " }"
    if isinstance(item, list):
        return "[" + ", ".join(map(value, item)) + "]"
    return json.dumps(item, ensure_ascii=False).replace("\x7f", "\\u007f")


def _key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else value(key)
