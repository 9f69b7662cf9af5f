"""From a result to its page."""

import re
from importlib import resources

import jinja2
from markupsafe import Markup

from locmesh.pages.locate_page import locate_page
from locmesh.pages.plan_page import plan_page
from locmesh.pages.run_page import run_page
from locmesh.pages.sweep_page import sweep_page
from locmesh.scenarios.results.migrations import name_version
from locmesh.scenarios.results.result import Result
from locmesh.scenarios.sweeps.table import SweepResult
from locmesh.scenarios.wording import printable
from locmesh.version import VERSION


def render(result: Result | SweepResult, axis: str | None = None) -> str:
    if isinstance(result, SweepResult):
        page = sweep_page(result, axis)
    elif "plan" in result.options:
        page = plan_page(result)
    else:
        page = locate_page(result) if result.kind == "locate" else run_page(result)
    environment = jinja2.Environment(
        autoescape=True, trim_blocks=True, lstrip_blocks=True, undefined=jinja2.StrictUndefined
    )
    environment.filters["printable"] = printable
    environment.filters["file_name"] = lambda text: "-".join(re.findall(r"\w+", text.lower())[:8]) + ".svg"
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    template = environment.from_string(_asset("page.html"))
    style, script, replay = (Markup(_asset(name)) for name in ("page.css", "page.js", "replay.js"))
    return template.render(page=page, makers=_makers(result), style=style, script=script, replay=replay)


def _makers(result: Result | SweepResult) -> str:
    """Which versions made the results, and which this page."""
    others = " and ".join(map(name_version, result.other_versions)) if isinstance(result, SweepResult) else ""
    kept = f", which kept trials that {others} made" * bool(others)
    return name_version(result.version) + kept + f"; this page by {name_version(VERSION)}" * (result.version != VERSION)


def _asset(name: str) -> str:
    return resources.files("locmesh.pages").joinpath(name).read_text("utf-8")
