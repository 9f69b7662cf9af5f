"""The site errors that a verdict assumes, as the headline states them."""

from collections.abc import Mapping
from typing import Any

from locmesh.scenarios.wording import count

UNITS = {
    "survey_error": " m",
    "clock_error": " s",
    "cluster_clock_error": " s",
    "facing_error": "°",
    "speed_error": " m/s",
    "wind": " m/s",
    "false_readings": "",
}
"""By the key of `[site]`."""


def describe_site_errors(site: Mapping[str, Any]) -> str:
    """Return the errors in `site`, a `[site]` table, as in "survey_error 2 m, wind 3 m/s, and no other errors"."""
    errors = [f"{key} {site[key]:g}{unit}" for key, unit in UNITS.items() if site.get(key)]
    if site.get("walls"):
        errors.append(count(len(site["walls"]), "wall"))
    if not errors:
        return "no errors: exact sensor positions, clocks and signal speed, and no wind or walls; [site] sets them"
    return f"{', '.join(errors)}, and no other errors"
