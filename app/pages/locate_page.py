"""The report of `locate`."""

import math
import statistics
from collections import Counter
from collections.abc import Callable, Iterator

import numpy as np

from locmesh import plots
from locmesh.pages.outliers import Outliers, signed
from locmesh.pages.parts import ROWS, Page, Section, picture
from locmesh.pages.repeat import build_repeat_section
from locmesh.pages.run_page import cost, views
from locmesh.plots import maps, scatter
from locmesh.plots.site import Site
from locmesh.recordings.noise import in_words
from locmesh.remarks import gathered_warnings
from locmesh.scenarios.results.models import models_in, offset_unit
from locmesh.scenarios.results.positions import axes, horizontal_errors, row_status, segments
from locmesh.scenarios.results.records import Trial
from locmesh.scenarios.results.result import Result, central_method
from locmesh.scenarios.results.shares import over
from locmesh.scenarios.wording import amount, count, figure, position

SPOILT = (
    " An event is spoilt by the readings that are far from its truth or, with none, by the fewest without which the"
    " rest agree. Beside each is how far it is off."
)


def locate_page(result: Result) -> Page:
    s, events = result.summary, len(result.trials)
    every = math.ceil(events / maps.POINTS)
    caption = "The located events" + (f", one in {every} of them." if every > 1 else ".")
    where = [picture(words + caption, plots.positions, result, 4.4, **view) for words, view in views(result)]
    if s.err_rmse is not None:
        where.append(picture("Errors against the truth.", plots.errors, result, 4.4))

    statuses = Counter(map(row_status, result.trials))
    facts = [
        ("events", ", ".join(f"{n:,} {status}" for status, n in statuses.most_common())),
        _method(result),
        _noise(result),
    ]
    sections = [
        Section("Where", pictures=where),
        _sensors(result),
        _events(result),
        build_repeat_section(result),
    ]
    warnings = gathered_warnings(result.trials, events)
    return Page(f"Positions of {count(events, 'event')}", _answer(result), warnings, result.notes, facts, sections)


def _sensors(result: Result) -> Section:
    site, pictures = Site(result), []
    text = [words for kind in range(len(site.measure.models)) for words in _worst_sensor(result, site, kind)]
    text.append("A sensor that is misplaced, biased or blocked has residuals far from zero.")
    if (told := site.calibration) is not None and (told.offset or told.biases or told.scale != 1):
        text.append("The calibration is taken off first.")
        if told.biases and site.measure.models:
            name = max(told.biases, key=lambda name: abs(told.biases[name]))
            text.append(
                f"Its largest bias is that of {name}, {signed(told.biases[name], site.measure.models[0].unit)}."
            )
    if not scatter.against_truth(result):
        text.append("With no truth, the fit spreads part of one sensor's fault over the others.")
    every, height = math.ceil(len(result.trials) / scatter.EVENTS), 1.8 + 0.17 * min(len(site.sensors), scatter.SENSORS)
    caption = "The median, the middle half, and 5% to 95%." + f" Of one event in {every}." * (every > 1)
    for model in [model.name for model in site.measure.models] or [""]:
        pictures.append(picture(caption, plots.residuals, result, height, model=model))
    return Section("Sensors", " ".join(text), pictures)


def _worst_sensor(result: Result, site: Site, kind: int) -> Iterator[str]:
    if np.isnan(table := scatter.residual_table(result, kind)).all():
        return
    (heard, size, odd), model = scatter.typical_sizes(table), site.measure.models[kind]
    if len(heard) > 1 and size.max() > 1e-6:
        worst = size.argmax()
        own, others = (amount(float(f"{x:.2g}"), model.unit) for x in (size[worst], np.median(np.delete(size, worst))))
        lead = "The worst sensor is" if odd.any() else "No sensor stands out. The worst is"
        name = site.sensor_names[heard[worst]]
        yield f"{lead} {name}: its {model.name}s are typically {own} off, and the others' {others}."


def _method(result: Result) -> tuple[str, str]:
    if (central := central_method(result)) is None:
        return "protocol", result.scenario["protocol"]["name"]
    if central != "track":
        return "method", f"{central}, with no network"
    wander = result.scenario["event"]["wander"]
    return "tracks", f"{len(segments(result.trials)):,}, smoothed with a wander of {wander:g} m/s in a second"


def _noise(result: Result) -> tuple[str, str]:
    noise, calibration = (result.scenario["event"].get(key) for key in ("noise", "calibration"))
    if calibration is None or result.options.get("readings"):
        return "noise", " and ".join(
            figure(m.noise, m.unit) for m in models_in(result.scenario)
        ) + ", where the files give none"
    wider = f"; uncertainties are {calibration['widening']:g} times what the weights alone give"
    return "calibration", in_words(noise, calibration) + wider * (calibration["widening"] != 1)


def _answer(result: Result) -> str:
    s = result.summary
    if s.no_answer == s.trials:
        return f"None of the {count(s.trials, 'event')} could be located."
    if s.err_rmse is not None:
        quality = f"a median error of {figure(s.err_median, 'm')} (95% within {figure(s.err_p95, 'm')})"
        if flat := horizontal_errors(result.trials):
            quality += f", or {figure(statistics.median(flat), 'm')} horizontally"
        if s.covered.get("err_rmse", s.trials) < s.trials - s.no_answer:
            quality += f", over the {s.covered['err_rmse']:,} that have a truth"
    else:
        typical = [t.uncertainty for t in result.trials if t.uncertainty is not None]
        quality = (
            f"a typical uncertainty of {figure(statistics.median(typical), 'm')}" if typical else "no known uncertainty"
        )
    located = f"Located {s.trials - s.no_answer:,} of {count(s.trials, 'event')}, with {quality}."
    if doubted := sum(trial.position is not None and row_status(trial) != "ok" for trial in result.trials):
        located += f" {doubted:,} of these {'is' if doubted == 1 else 'are'} in doubt."
    if not s.messages:
        return located
    return f"{located} Each takes {figure(s.latency, 's')}{over(s, 'latency', 'events')} and {cost(result)} on average."


def _events(result: Result) -> Section:
    names = axes(result.scenario)
    trials = sorted(result.trials, key=lambda trial: row_status(trial) == "ok")[: ROWS // 10]
    shared, unit = offset_unit(result.scenario), next((model.unit for model in models_in(result.scenario)), "its unit")
    outliers = Outliers(Site(result), result.trials)
    spoilt = {id(trial): words for trial in trials if (words := outliers.in_words(trial))}
    columns: dict[str, Callable[[Trial], str | float | None]] = {
        "event": lambda t: t.event or "",
        "tag": lambda t: t.tag,
        "status": row_status,
        "spoilt by": lambda t: spoilt.get(id(t)),
        ", ".join(names): lambda t: position(t.position, names) if t.position else "–",
        "emitted, s": lambda t: t.emitted_exact,
        f"offset, {shared or unit}": lambda t: (
            None if t.offset is None or t.emitted is not None else f"{t.offset:,.3f}"
        ),
        f"residual, {unit}": lambda t: t.residual,
        "uncertainty, m": lambda t: t.uncertainty,
        "error, m": lambda t: t.error,
        "horizontal, m": lambda t: t.horizontal_error if shared else None,
    }
    columns = {name: get for name, get in columns.items() if any(get(t) is not None for t in result.trials)}
    cells = [[get(t) for get in columns.values()] for t in trials]
    rows = [list(columns), *([cell if isinstance(cell, str) else figure(cell) for cell in row] for row in cells)]
    rest = f" These are {len(trials)} of {len(result.trials):,}; positions.csv has all." * (
        len(trials) < len(result.trials)
    )
    return Section("Events", "Those in doubt come first." + SPOILT * bool(spoilt) + rest, table=rows)
