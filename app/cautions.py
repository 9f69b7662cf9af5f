"""A trial's warnings: each is a record with a kind and its figures, and this is where it is put into words."""

from __future__ import annotations

from typing import Any

_PARTED = "the answers of {heads} rest on only a part of the heads that they can reach"
_ALIKE = "{places} fit the {noun}s alike"
_AGAINST = "the residual is {residual:.3g}{unit}, against a noise of {noise:.3g}{unit}"

WORDS = {
    "abandoned": "the link {link} failed too often, and is left out for good",
    "battery": "ran out at {heads}",
    "battery.late": "ran out at {heads} after the heads had finished, on probes or repeats",
    "bearing": (
        "only the direction from the sensors is known, ({direction}): an event at any greater distance fits the "
        "{noun}s too"
    ),
    "congested": (
        "{share:.0%} of the messages were lost, mostly to collisions or a busy channel; spread the frames in time with "
        "network.mac.jitter, or use reliable delivery"
    ),
    "disconnected": "{cause}",
    "diverged": "{cause}",
    "failed": "{cause}",
    "guessed": "with no {noun} to spare, the noise cannot be seen and the uncertainty is unknown; set event.{key}",
    "inconsistent": "the {noun}s fit no point: " + _AGAINST + "{hint}",
    "inconsistent.answer": (
        "the answer does not fit the {noun}s: its residual is {residual:.3g}{unit}, and {place} has {least:.2g}{unit}"
    ),
    "inconsistent.file": (
        "the file's residuals are {share:.0%} of its ranges; check the units and the sensors' positions, or set "
        "event.noise if the {noun}s are that poor"
    ),
    "inconsistent.majority": (
        "{misfits} of the {count} {noun}s contradict the answer, which is too many to discount: " + _AGAINST
    ),
    "inconsistent.misread": "{cause}",
    "inconsistent.own": "this head's own {noun}s do not fit the answer",
    "inconsistent.track": "{share:.0%} of the {noun}s around this time are over three times the noise from the track",
    "jam": "no head is within {radius} of {position}",
    "late": "the {fault} at {time:g} s came after the heads had finished",
    "lost": (
        "most of the track's error is from estimates that contradict their {noun}s, the worst {distance:.3g} m from "
        "the event at {time:g} s; {advice}"
    ),
    "mirror": _ALIKE,
    "mirror.few": _ALIKE + ", because there is no {noun} to spare",
    "mirror.flat": _ALIKE + ", because the sensors are {flat} or nearly so",
    "mirror.offset": _ALIKE + ", with an offset that the recording allows",
    "mirror.site": (
        "the recording fits about as well on the other side of the sensors, which are nearly in a plane or a line; "
        "event.height settles that"
    ),
    "mirror.tail": _ALIKE + ", because the sensors are {flat} or nearly so, or some {noun}s are far off",
    "mirror.unchecked": "there is no {noun} to spare, so another place may fit as well",
    "outage": "loss alone ran a link out of retries {times}; raise network.retries",
    "partial": "the answer may lack the readings of {heads}",
    "per_day": "so many events of this length do not fit in a day, and days takes them one at a time",
    "reports": "{readings} did not reach a head within network.report_window ({window})",
    "script": "the trial ended while the script was still waiting",
    "split": _PARTED + "; a finished head looks for a lost neighbour for network.rejoin ({rejoin})",
    "split.stopped": _PARTED + ", because some had settled and stopped before a link came back",
    "stale": "no new estimate in the second half of event.duration at {heads}",
    "stalled": "{waits}",
    "timeout": "protocol.timeout is {timeout:g} s, and a wait without loss can take {wait:.3g} s",
    "timeout.node": "{waits} for a neighbour ran out after protocol.timeout ({timeout})",
    "timeout.waits": (
        "{waits} ran out although no frame was lost, so the timeout is too short; raise protocol.timeout ({timeout}), "
        "or the one that hear_from is given"
    ),
    "unanswered": "no answer at {heads}",
    "unanswered.down": "every head is down",
    "undetermined": "the {count} {noun}s leave the position open: the event can move and change none of them",
    "undetermined.few": "too few {noun}s: {count}, where a position in {axes}-D needs {needed} at the least",
    "undetermined.flat": "the {count} sensors with {one} are {flat}",
    "undetermined.offset": "too few {noun}s: {count}, where {offset} and a position in {axes}-D need {needed}",
    "undetermined.places": "the {count} sensors with {one} are at only {places} of the {needed} places needed",
    "undetermined.track": "too few sensors have {noun}s around this time to fix the track",
    "unsettled": "a head is {distance:.3g} m from the heads' mean",
    "unsettled.beside": "the heads ended {distance:.3g} m from the best fit, which is at {place}",
    "unsettled.moved": "an estimate moved {distance:.3g} m in its last rounds",
    "unsettled.next": "fusion would still move {distance:.2g} m, and keeps its best fit",
    "unsettled.passes": "the fit still moved after {passes} passes; raise protocol.passes",
    "unsettled.step": "fusion still moved {distance:.2g} m in its last pass, and keeps its best fit",
}
"""By the kind and, after a dot, the case."""


class Caution(str):
    """A warning. To users it is its words, which start with its kind."""

    kind: str
    figures: dict[str, Any]

    @classmethod
    def of(cls, case: str, /, **figures: Any) -> Caution:
        kind = case.partition(".")[0]
        return cls._made(f"{kind}: {WORDS[case].format(**figures)}", kind, figures)

    @classmethod
    def from_words(cls, text: str) -> Caution:
        """For the warnings of protocols and of stored results, which are text. One of ours passes through."""
        return text if isinstance(text, Caution) else cls._made(text, text.partition(":")[0], {})

    def adding(self, words: str) -> Caution:
        return self._made(self + words, self.kind, self.figures)

    @classmethod
    def _made(cls, text: str, kind: str, figures: dict[str, Any]) -> Caution:
        caution = cls(text)
        caution.kind, caution.figures = kind, figures
        return caution
