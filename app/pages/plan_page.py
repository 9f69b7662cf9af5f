"""The report of a plan."""

from locmesh import plots
from locmesh.pages.parts import ROWS, Page, Section, picture
from locmesh.pages.repeat import build_repeat_section
from locmesh.plots import design
from locmesh.remarks import gathered_warnings
from locmesh.scenarios.results.design import design_rows, sensor_rows
from locmesh.scenarios.results.headline import headline_rows
from locmesh.scenarios.results.result import Result
from locmesh.scenarios.results.shares import percent
from locmesh.scenarios.wording import figure


def plan_page(result: Result) -> Page:
    rows = dict(design_rows(result))
    verdict = result.summary.verdict
    answer = f"{'The plan passes' if verdict == 'met' else 'No layout was found to pass'}: {rows['share']}."
    answer += f" In the way is {rows['in the way']}." if "in the way" in rows else ""
    facts = rows | dict(headline_rows(result.scenario, result.summary, result.trials))
    facts.pop("target", None)
    sections = [_where(result), _how_many(result), *_how_long(result), _sensors(result), build_repeat_section(result)]
    warnings = gathered_warnings(result.trials, len(result.trials))
    return Page(
        f"A plan with {rows['plan'].partition(';')[0]}", answer, warnings, result.notes, list(facts.items()), sections
    )


def _where(result: Result) -> Section:
    pictures = [
        picture("The sensors, each joined to its head, and the links between heads.", design.layout, result, 4.8),
        picture("The Cramér–Rao bound on the RMS error of an event at each place.", design.bound_map, result, 4.8),
        picture("Each trial's event, and why it was a miss if it was one.", plots.misses, result, 4.8),
    ]
    return Section("Where", pictures=pictures)


def _how_many(result: Result) -> Section:
    text = "The bound chose the places, and knows nothing of mirror answers, outliers or lateness. Each layout that it"
    text += " favoured then had trials on a seed of its own. They end early once there are too many misses to pass."
    rows = [["sensors", "heads", "layout", "by the bound", "trials", "met", "95% interval", "days", "verdict"]]
    for a in sorted(result.options["plan"]["attempts"], key=lambda attempt: (attempt["grid"], attempt["sensors"])):
        heads = figure(a.get("heads"))  # earlier versions did not record it
        layout = [str(a["sensors"]), heads, "even grid" if a["grid"] else "placed", percent(a["forecast"])]
        interval = f"{percent(a['met_low'])} to {percent(a['met_high'])}"
        rows.append([*layout, f"{a['trials']:,}", percent(a["met"]), interval, figure(a["days"]), a["verdict"]])
    if result.summary.days is None:
        rows = [row[:-2] + row[-1:] for row in rows]
    caption = "The share of events that meet the requirements, against the number of sensors."
    return Section("How many sensors", text, [picture(caption, design.shares, result, 4)], rows)


def _how_long(result: Result) -> list[Section]:
    caption = "Where each node's charge goes in a day, with that day's events."
    return [Section("How long", pictures=[picture(caption, plots.charge, result, 4)])] if result.summary.days else []


def _sensors(result: Result) -> Section:
    (header, *rows), record = sensor_rows(result), result.options["plan"]
    roles = dict.fromkeys(record["added"], "added") | dict.fromkeys(record["relays"], "added as a relay")
    table = [[*header, ""], *([*map(str, row), roles.get(row[0], "kept")] for row in rows[:ROWS])]
    return Section(
        "Sensors", f"These are {ROWS} of {len(rows):,}; sensors.csv has all." * (len(rows) > ROWS), table=table
    )
