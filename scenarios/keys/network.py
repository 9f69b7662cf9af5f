"""The keys of `[network]`."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, PlainValidator, ValidationError, ValidationInfo, field_validator, model_validator

from locmesh.network.delays import Delay, Fixed
from locmesh.network.losses import Independent, Loss
from locmesh.network.macs import Aloha, Csma, Mac, NoMac
from locmesh.network.radios import Ideal, Radio, byte_time
from locmesh.scenarios.keys.choices import Mistake, choose_delay, choose_loss, choose_mac, choose_radio
from locmesh.scenarios.keys.values import ANY_CASE, Name, Pair
from locmesh.solvers.settings import Amperes, Interval, Positive, Probability, Seconds, Settings

AnyDelay = Annotated[Delay, PlainValidator(choose_delay)]
AnyLoss = Annotated[Loss, PlainValidator(choose_loss)]


class Override(Settings):
    """Other values for one link, or for one direction of it. Later ones win."""

    link: Pair
    """Its two heads."""
    one_way: bool = False
    """Whether it is only for the direction from the first to the second."""
    delay: AnyDelay | None = None
    """In place of `network.delay`."""
    loss: AnyLoss | None = None
    """In place of `network.loss`."""
    duplicate: Probability | None = None
    """In place of `network.duplicate`."""


class PathLoss(Settings):
    """Log-distance path loss, from which links and interference follow. The defaults are Castalia's."""

    at_one_metre: Annotated[float, Field(ge=-100, le=300)] = 55.0
    """The loss in dB. Under a metre counts as a metre."""
    exponent: Annotated[float, Field(ge=0, le=10)] = 2.4
    """The loss grows by 10 × `exponent` × log₁₀ d."""
    shadowing: Annotated[float, Field(ge=0, le=50)] = 0.0
    """The standard deviation in dB of a draw for each pair of stations. Castalia has 4."""


class Topology(Settings):
    """A rule for the links. One without settings can be given by its name alone."""

    model: Annotated[Literal["line", "ring", "star", "complete", "disk", "grid", "random"], ANY_CASE]
    """`"line"`, `"ring"`, `"star"` (about the first head), `"complete"`, `"disk"`, `"grid"` or `"random"`."""
    columns: Annotated[int, Field(ge=1)] | None = None
    """A `"grid"` fills rows of so many with the heads in their order. By default it is a square."""
    probability: Annotated[float, Field(gt=0, le=1)] | None = None
    """Of each link in a `"random"` (Erdős–Rényi) graph. It is drawn from the seed until it is connected."""

    @model_validator(mode="after")
    def _complete(self) -> Self:
        for key, owner in (("columns", "grid"), ("probability", "random")):
            if getattr(self, key) is not None and self.model != owner:
                raise Mistake(key, f"is for the model {owner!r}, not {self.model!r}")
        if self.model == "random" and self.probability is None:
            raise Mistake("probability", 'is missing; write { model = "random", probability = 0.2 }')
        return self


def _topology(value: object) -> str | Topology | None:
    """One without settings goes by its name."""
    if value is None:
        return None
    try:
        table = Topology.model_validate(value if isinstance(value, dict | Topology) else {"model": value})
    except ValidationError as error:
        if isinstance(value, dict) or (detail := error.errors()[0])["type"] != "literal_error":
            raise
        raise ValueError(f"{detail['msg'].removeprefix('Input ')}, not {value!r}") from None
    return table if table.columns or table.probability else table.model


class Network(Settings):
    """The links and radios between the heads."""

    links: list[Pair] | None = None
    """Pairs of heads. They must connect all heads."""
    topology: Annotated[str | Topology | None, PlainValidator(_topology)] = None
    """A rule in place of `links`. The default is `"disk"`."""
    reach: Positive | None = None
    """Under `"disk"`, heads this close are linked. By default it is the least that connects all."""
    activation: Annotated[float, Field(ge=1e-3, le=1)] = 1.0
    """The chance that a link takes part in a round. Both ends know it. Trees use all links."""
    delay: AnyDelay = Fixed(value=0.01)
    """Seconds for a frame, or a table with a `model`. It is added to the air time. The default is 0.01 on the
    `"ideal"` radio, and 0 on any other.
    """
    loss: AnyLoss = Independent(rate=0.0)
    """The chance that a frame is lost, or a table with a `model`."""
    duplicate: Probability = 0.0
    """The chance that a frame arrives twice."""
    overrides: list[Override] = Field(default_factory=list)
    """Other values for single links."""
    delivery: Annotated[Literal["reliable", "best-effort"], ANY_CASE] = "reliable"
    """`"reliable"` sends a lost frame again (ARQ). `"best-effort"` does not."""
    retries: Annotated[int, Field(ge=0, le=10_000)] = 30
    """The most for a frame. So many unanswered probes also take a link down."""
    patience: Interval | None = None
    """The silence after which a neighbour is probed. By default it is 10 timeouts."""
    rejoin: Seconds | None = None
    """For how long a finished head looks for a lost neighbour. By default 60 s, or 10 × `patience` if
    that is longer.
    """
    battery: Positive | None = None
    """The joules of each head, and of each sensor that reports."""
    rotation: bool = False
    """Whether a cluster's sensors take turns as its head, and so share the drain."""
    load_current: Amperes = 0.0
    """Amperes that each node's sensor and processor always draw."""
    gateway: Name | None = None
    """The head that is on mains, and is the root of every tree."""
    radio: Annotated[Radio, PlainValidator(choose_radio)] = Ideal()
    """A name, or a table with a `model`."""
    broadcast: bool = False
    """Whether a message for several neighbours is one frame."""
    mac: Mac = Field(default=None, validate_default=True)
    """A name, or a table of settings and a `model`. The default model is the radio's: `"none"` on `"ideal"`, `"aloha"`
    on `"lora"`, and `"csma"` on the others. Under any but `"none"`, the stations share the air, and frames collide.
    """
    path_loss: PathLoss | None = None
    """Links and interference from distance, shadowing and power."""
    reports: bool = False
    """Whether sensors send their readings to their head over the same air."""
    report_window: Interval | None = None
    """For how long a head waits for those reports. By default it follows the network."""
    trace: str | None = None
    """A K7 file of measured link quality, in place of `loss`."""
    trace_channel: int | None = None
    """The one channel of the trace to take. By default it is the mean of all."""
    trace_threshold: Probability = 0.5
    """Two heads are linked if their weaker direction delivers this share on average."""
    trace_zeros: Annotated[Literal["written", "omitted"], ANY_CASE] | None = None
    """Whether a delivery of 0 is `"written"` in the trace or `"omitted"`. By default the file shows it."""

    @property
    def shared(self) -> bool:
        """Whether the stations share the air."""
        return not isinstance(self.mac, NoMac)

    @property
    def needs_jitter(self) -> bool:
        """Whether frames start together, and one that collides is lost or, under ALOHA, misses the report window."""
        if self.delivery == "best-effort":
            return type(self.mac) in (Aloha, Csma)
        return type(self.mac) is Aloha and self.reports

    @property
    def shape(self) -> str | None:
        """The topology's name."""
        return self.topology.model if isinstance(self.topology, Topology) else self.topology

    @field_validator("mac", mode="plain")
    @classmethod
    def _resolve_mac(cls, value: object, info: ValidationInfo) -> Mac:
        """The radio supplies the model where `value` is None or a table without one."""
        radio = info.data.get("radio", Ideal())
        default_model = radio.default_mac if byte_time(radio) else NoMac.name
        if value is None:
            return choose_mac(default_model)
        if isinstance(value, dict) and default_model != NoMac.name:
            return choose_mac({"model": default_model} | value)
        return choose_mac(value)

    @model_validator(mode="wrap")
    @classmethod
    def _resolve_delay(cls, data: Any, validate: Any) -> Any:
        """The default delay stands in for the air time, so it is 0 on a radio that has one."""
        network = validate(data)
        if byte_time(network.radio) and "delay" not in network.model_fields_set:
            return network.model_copy(update={"delay": Fixed(value=0.0)})
        return network
