"""What a protocol is: its settings, and a coroutine that each head runs."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Annotated, Any, ClassVar, Literal

from pydantic import Field, PlainValidator, field_validator

from locmesh.actors.deployment import Deployment
from locmesh.actors.head import Head
from locmesh.actors.places import PointOrBox
from locmesh.solvers.local import Solver
from locmesh.solvers.losses import Loss, Robust, get_initial_loss
from locmesh.solvers.settings import Interval, Named, Positive, Seconds

MOST_ROUNDS = 1_000_000
MAX_RHO = 1e12


def _validate_rho(value: object) -> float | Literal["auto"]:
    if isinstance(value, str) and value.strip().casefold() == "auto":
        return "auto"
    if isinstance(value, bool) or not isinstance(value, int | float) or not 0 < value <= MAX_RHO:
        raise ValueError(f'should be "auto" or a number above 0 and at most {MAX_RHO:g}, not {value!r}')
    return float(value)


Rho = Annotated[float | Literal["auto"], PlainValidator(_validate_rho)]
"""The type of an ADMM's setting `rho`: `"auto"`, or a positive number."""


@dataclass(frozen=True, kw_only=True)
class Profile:
    """What the simulator has to know of a protocol beforehand. The default timeout follows from the first five."""

    hops: int = 1
    """The longest chain of messages that a head waits for, on a network that loses nothing."""
    messages: int | None = None
    """How many a head sends in a row. By default one for each neighbour."""
    size: int = 64
    """Bytes in one of them, at most."""
    alike: bool = False
    """Whether those are one message for all, which `network.broadcast` sends as one frame."""
    sums: bool = False
    """Whether the heads wait for nothing but `Tree.sum`."""
    rounds: int | None = None
    """The most estimates that a head reports. By default `protocol.rounds`."""
    expected_rounds: int | None = None
    """About how many rounds the heads take, if they stop by themselves. It serves the progress bar and the limits."""
    solves: bool = True
    """Whether `protocol.solver` is used."""
    robust: Robust = False
    """Whether it discounts outliers, so that its answer is judged that way too."""
    follows: bool = False
    """Whether it can follow a moving event, for which it has to use `Head.readings` as they change."""
    paced: bool = False
    """Whether it then does `protocol.rounds` for each measurement, and waits for the next with `Head.next_readings`."""
    measures: tuple[str, ...] = ("range",)
    """The models of measurement that it takes. `deployment.measure.name` stands for any."""
    shared_errors: bool = False
    """Whether it allows for the errors of `[site]` that sensors share, as `Head.search` does."""
    defaults: Mapping[str, Any] = field(default_factory=dict)
    """Settings that suit this deployment better than the class's own defaults. What the user sets still wins."""
    ignores: tuple[str, ...] = ()
    """Settings that it has and does not use, "prior", and "network.activation" if it has no rounds. Each is noted."""
    advice: str = "set protocol.name=gs-admm, or fusion"
    """What to do if the heads end far from the best fit."""
    cautions: tuple[str, ...] = ()
    """Warnings about these settings on this deployment."""

    @property
    def initial_loss(self) -> Loss:
        """`robust`, with least squares for "auto"."""
        return get_initial_loss(self.robust)


class Protocol(Named):
    """Subclass this with a `name`. Annotated attributes become validated settings under `[protocol]`.

    All heads share the one instance, so a head's state belongs in the local variables of `run`.
    """

    rounds: Annotated[int, Field(ge=1, le=MOST_ROUNDS)] = 50
    """The most rounds. The ADMMs stop by themselves, and default to 400 unless `rho` is a number. For other
    readings than ranges, the bundled protocols have a larger default.
    """
    start: PointOrBox = None
    """The first estimate, by default the sensors' centroid. `{ low = […], high = […] }` draws one for each trial.
    `fusion`, `diffusion` and the ADMMs under `rho = "auto"` use it only to choose between mirror images.
    """
    solver: str | Solver = "picos"
    """What takes the local step of the ADMMs and of `central`, by name."""
    compute_time: Seconds = 0.0
    """Simulated seconds for one step: a round, or the root's work on a tree."""
    timeout: Interval | None = None
    """For how long a head waits under best-effort delivery. By default it follows the network."""
    tolerance: Positive | None = None
    """The heads stop once all their steps are this small."""
    precision: Literal["float64", "float32", "float16"] = "float64"
    """Of positions on the wire: `"float64"`, `"float32"` or `"float16"`. Sums always have 64 bits."""

    iterative: ClassVar[bool] = True
    """Whether an estimate that was still moving at the end counts as unsettled."""
    stops_itself: ClassVar[bool] = False
    """Whether `run` heeds `tolerance` by its own means. If not, `Head.rounds` does."""

    @field_validator("solver", mode="plain")
    @classmethod
    def _known_solver(cls, solver: object) -> str | Solver:
        if isinstance(solver, Solver):
            return solver
        if str(solver).casefold() not in Solver.registry:
            raise ValueError(f"should be {' or '.join(map(repr, Solver.registry))}, not {solver!r}")
        return str(solver).casefold()

    @abstractmethod
    async def run(self, head: Head) -> None:
        """What one head does, from the event until it has its final estimate."""

    def __profile__(self, deployment: Deployment) -> Profile:
        """Override this to declare the load on the network. No setting of a user's can have such a name."""
        return Profile()
