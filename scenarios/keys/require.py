"""The keys of [require] and [plan]: what a design has to do, and what the planner may choose."""

from typing import Annotated

from pydantic import Field

from locmesh.actors.places import Metres
from locmesh.scenarios.keys.values import ONE_OR_EACH
from locmesh.solvers.settings import Positive, Settings


class Require(Settings):
    """What a design has to do. It is judged at the gateway or, with none, at every honest head that is up.

    A verdict needs the noise of the readings, and `days` needs `network.load_current`. Their defaults do not count.
    """

    error: Positive | None = None
    """The largest error that counts as located."""
    latency: Positive | None = None
    """The latest answer that counts."""
    share: Annotated[float, Field(gt=0, le=1)] = 0.95
    """Of all events. One that is unheard, unlocated or late is a miss."""
    days: Positive | None = None
    """Until the first battery is spent."""


class Planning(Settings):
    """What `locmesh plan` may choose."""

    heads: Annotated[int, Field(ge=1)] | None = None
    """In all, with the gateway. By default there is one for three sensors, or fewer if answers are late."""
    sites: str | None = None
    """A file with a table of where sensors and heads may stand. By default they may in the area and on its edge."""
    height: Annotated[list[Metres], Field(min_length=1, max_length=10), ONE_OR_EACH] | None = None
    """In 3-D, one value or several. By default the sensors', the event's, or a box's floor and ceiling."""
    most: Annotated[int, Field(ge=1, le=2_000)] = 200
    """The most new sensors, not counting relays."""
