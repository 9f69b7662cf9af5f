"""The report of a run."""

import html
import re
from dataclasses import replace
from typing import Any

import numpy as np

from locmesh import plots
from locmesh.pages.parts import Page, Picture, Section, picture
from locmesh.pages.repeat import build_repeat_section
from locmesh.pages.replay import replay_section
from locmesh.plots import costs, curves, drawing, heads, maps, progress, timeline
from locmesh.plots.site import Site, head_count
from locmesh.plots.words import fault_words
from locmesh.remarks import gathered_warnings, head_error
from locmesh.scenarios.results.headline import bound_words, headline_rows
from locmesh.scenarios.results.positions import axes
from locmesh.scenarios.results.result import Result, first_run, scenario_of
from locmesh.scenarios.results.shares import located, over, some
from locmesh.scenarios.results.verdict import verdict_rows
from locmesh.scenarios.wording import count, figure, joules, position

HEADS = 30
NO_REPLAY = (
    'For a replay and a sequence chart, run it again with --set record=frames, or record = "frames" in the scenario.'
)


def run_page(result: Result) -> Page:
    sections = [_where(result)]
    if result.summary.verdict is not None:
        caption = "Each trial's event, and why it was a miss if it was one."
        sections.insert(0, Section("Where it misses", pictures=[picture(caption, plots.misses, result, 4.8)]))
    if result.summary.disconnected < result.summary.trials:
        sections += [_progress(result), _traffic(result)]
    if result.summary.collisions:
        sections.append(_collisions(result))
    if result.summary.days is not None:
        caption = "Where each node's charge goes in a day, with that day's events."
        sections.append(Section("How long", pictures=[picture(caption, plots.charge, result, 4)]))
    if (shown := result.trials[first_run(result)]).frames:
        sections.append(_sequence(result))
    if any(frame.sender in shown.estimates and frame.receiver in shown.estimates for frame in shown.frames):
        sections.append(replay_section(result))
    elif result.scenario["record"] != "frames" and result.summary.messages:
        sections.append(Section("Replay", NO_REPLAY))
    sections += [_heads(result)] * bool(result.summary.err_rmse_by_head)
    title = f"{result.scenario['protocol']['name']} on {count(head_count(result), 'head')}"
    warnings = gathered_warnings(result.trials, len(result.trials))
    facts = headline_rows(result.scenario, result.summary, result.trials)
    verdict = dict(verdict_rows(result.scenario, result.summary))
    lead = f"{verdict['verdict'].capitalize()}. {verdict['share']}. " if verdict else ""
    page = Page(title, lead + _answer(result), warnings, result.notes, facts, sections)
    return replace(page, sections=[*sections, *_whereabouts(result, page), build_repeat_section(result)])


def cost(result: Result) -> str:
    s = result.summary
    energy = (
        f" and {joules(s.energy)}" + f", with {joules(s.listening)} more for listening" * bool(s.listening)
        if s.energy is not None
        else ""
    )
    return f"{count(s.messages, 'message')} ({count(s.frames, 'frame')}, {count(s.bytes, 'byte')}){energy}"


def views(result: Result) -> list[tuple[str, dict[str, Any]]]:
    """The words and options for each map of this scene."""
    if Site(result).dimension < 3:
        return [("", {})]
    return [("From above. ", {"view": "xy"}), ("From the side. ", {"view": "xz"})]


def _answer(result: Result) -> str:
    s = result.summary
    ran = s.trials - s.disconnected
    average = (", on average" + (over(s, "messages") or f" over {ran:,} trials")) * (s.trials > 1)
    if not ran:
        return "No trial was run, since every field that was drawn is in pieces."
    if s.no_answer == ran:
        cause = f" {count(s.diverged, 'trial')} diverged." * bool(s.diverged)
        return f"No head has an answer.{cause} The attempt took {cost(result)}{average}."
    lead = f"Located {located(s)}. " * bool(located(s))
    if s.tracking_rmse is not None:
        found = f"{lead}The heads follow the event to {figure(s.tracking_rmse, 'm')}{over(s, 'tracking_rmse')}"
        bound = f"; the posterior bound is {figure(s.tracking_bound, 'm')}" * bool(s.tracking_bound)
        found += f" (RMSE, over the second half of its way{bound})."
        return f"{found} In {figure(result.scenario['event']['duration'], 's')} that takes {cost(result)}{average}."
    if s.err_rmse is not None:
        bound = f"; the Cramér–Rao bound is {bound_words(s)}" * bool(s.crlb)
        found = f"The heads locate the event to {figure(s.err_rmse, 'm')}{over(s, 'err_rmse')} (RMSE{bound})."
    elif (first := next((trial for trial in result.trials if trial.position), None)) is None:
        return f"{lead}Only heads that lied have an answer. The attempt took {cost(result)}{average}."
    else:
        place = position(first.position or [], axes(scenario_of(result)))
        found = f"The heads put the event at {place}, give or take {figure(first.uncertainty, 'm')}."
    latency = figure(s.latency, "s") + " where they answer," * bool(s.no_answer)
    alarm = f" The gateway knows after {figure(s.alarm, 's')}{over(s, 'alarm')}." * (s.alarm is not None)
    days = f" The first battery is spent after {count(s.days or 0, 'day')}." * (s.days is not None)
    return f"{lead}{found} It takes them {latency} and {cost(result)}{average}.{alarm}{days}"


def _of(drawn: int, trials: int) -> str:
    """Which trials a figure covers."""
    if trials == 1:
        return ""
    return f" in all {trials:,} trials" if drawn >= trials else f" in {some(drawn, trials)}"


def _where(result: Result) -> Section:
    number, trials, shown = head_count(result), len(result.trials), first_run(result)
    paths = "each head's estimates" if number <= drawing.NAMED else f"the estimates of up to {maps.PATHS} heads"
    answered = sum(trial.position is not None for trial in result.trials)
    close = f"Close up: the final estimates{_of(min(max(maps.POINTS // number, 1), answered), trials)}."
    pictures: list[Picture] = []
    for words, view in views(result):
        scene = f"{words}The clusters, their links, and {paths}{f' in trial {shown}' * (trials > 1)}."
        pictures.append(picture(scene, plots.scene, result, 4.4, trial=shown, **view))
        if result.trials[shown].track:
            lag = "The event's way. Each estimate is joined to where the event was when the head made it."
            pictures.append(picture(words + lag, plots.track, result, 4.4, trial=shown, **view))
        if answered:
            pictures.append(picture(words + close, plots.close_up, result, 4.4, **view))
    if trials >= 20 and result.summary.err_rmse is not None:
        covered = _of(result.summary.covered.get("err_rmse", trials), trials)
        caption = f"The share of estimates within each distance of the truth, over all heads{covered}."
        pictures.append(picture(caption, plots.errors, result, 4.4))
    return Section("Where", pictures=pictures)


def _progress(result: Result) -> Section:
    title = "How fast"
    if result.scenario["record"] == "final":
        return Section(title, 'No history was kept. With record = "rounds", this shows the error falling.')
    if not any(trial.position for trial in result.trials):
        return Section(title, "No head has an estimate to follow.")
    text = "Error is the RMS distance from the truth, and disagreement that from the heads' mean. Both cover the heads"
    text += f" that are up{_of(len(progress.trials_drawn(result)), len(result.trials))}."
    if not result.summary.inc_rmse:
        text += " Where the heads agree exactly, disagreement has no line."
    if len(result.trials[first_run(result)].faults) > curves.MARKS:
        text += f" Only the first {curves.MARKS} faults are marked."
    captions = {"round": "Error by round."}
    captions |= {"time": "Error by virtual time."} if result.summary.latency else {}
    captions |= {"messages": "Error by the messages sent so far."} if result.summary.messages else {}
    if result.summary.tracking_rmse is not None:
        captions = {"time": "The distance from the moving event. It grows between one estimate and the next."}
        if result.summary.tracking_bound:
            captions["time"] += (
                " The Cramér–Rao bound is that of one measurement, and the posterior bound that of all so far."
            )
    if result.summary.err_rmse is None and not result.summary.inc_rmse:
        captions = {}
    return Section(title, text, [picture(words, plots.convergence, result, against=x) for x, words in captions.items()])


def _traffic(result: Result) -> Section:
    if head_count(result) == 1:
        sent = f"The reports and their answers take {cost(result)}."
        return Section("At what cost", sent if result.summary.reports else "A lone head sends nothing.")
    captions = {
        ("frames", "head"): "Frames by the head that sent them.",
        ("frames", "link"): "Frames by link."
        + " A broadcast counts on each link that it serves." * result.scenario["network"]["broadcast"],
        ("energy", "head"): "Energy by the head that spent it, sending and receiving.",
        ("total_energy", "head"): "Energy by head, with what it spent listening until the last had its estimate.",
        ("energy", "link"): "Energy by link, of both ends.",
    }
    text, pictures = [f"Means{over(result.summary, 'frames') or ' over the trials'}."] * (len(result.trials) > 1), []
    for (measure, by), caption in captions.items():
        if not getattr(result.summary, measure):
            continue
        names, values = costs.loads(result, by, measure)
        if np.allclose(values, values[0], rtol=1e-9, atol=0):
            each = count(values[0].sum(), "frame") if measure == "frames" else joules(values[0].sum() / 1e3)
            text.append(f"Each {'head' if by == 'head' else 'direction of a link'} accounts for {each}.")
        else:
            height = max(1.9 + 0.15 * len(names), 3) if 0 < len(names) <= costs.BARS else 3.6
            pictures.append(picture(caption, plots.traffic, result, height, by=by, measure=measure))
    return Section(
        "At what cost", " ".join(dict.fromkeys(text)) if result.summary.frames else "Nothing was sent.", pictures
    )


def _collisions(result: Result) -> Section:
    text, pictures = f"A trial has {count(result.summary.collisions or 0, 'collision')}.", []
    if result.trials[0].deployment is not None:
        text += f" The rest is of trial {first_run(result)}."
    captions = {"head": "Collisions by the head that sent the frame.", "link": "Collisions by link, both ways."}
    for by, caption in captions.items():
        names, most = next(iter(heads.collided(result, by).items()), ((), 0.0))
        if most:
            text += f" The worst {by} is {'–'.join(names)}, with {figure(most)}."
            pictures += [picture(caption, plots.collisions, result, 4, by=by)] * (head_count(result) > 1)
    if result.summary.reports:
        text += " Those of the sensors' own frames are in the total alone."
    return Section("Collisions", text, pictures)


def _whereabouts(result: Result, page: Page) -> list[Section]:
    """Where the scene has no room for all names, a map of the heads that the page names."""
    if head_count(result) <= drawing.NAMED:
        return []
    texts = [page.answer, *page.warnings, *page.notes, *(text for _, text in page.facts)]
    for section in page.sections:
        texts += [section.text, *(row[0] for row in section.table), *(one.caption for one in section.pictures)]
        texts += [html.unescape(t) for one in section.pictures for t in re.findall(r">([^<]+)</text>", str(one.svg))]
    text = "\n".join(texts)
    words = set(re.findall(r"\w+", text))
    names = [name for name in result.trials[0].estimates if words.issuperset(re.findall(r"\w+", name)) and name in text]
    if not names:
        return []
    caption = "The heads that this page names" + f", in trial {first_run(result)}" * bool(result.trials[0].deployment)
    return [Section("Which head is where", "", [picture(f"{caption}.", heads.whereabouts, result, 4.7, names=names)])]


def _sequence(result: Result) -> Section:
    trial = result.trials[shown := first_run(result)]
    span = timeline.default_span(trial)
    pictures = [picture("The start.", plots.sequence, result, 5.6, trial=shown)]
    moments = [(fault["time"], f"“{fault_words(fault)}”") for fault in trial.faults[:3]]
    moments = moments or [(frame.time, "the first drop") for frame in trial.frames if frame.arrival is None][:1]
    for time, what in moments:
        if 0.8 * span < time <= trial.frames[-1].time:
            caption = f"Around {what}, at {figure(time, 's')}."
            pictures.append(picture(caption, plots.sequence, result, 5.6, trial=shown, start=time - span / 4))
    text = "Time runs down, and a line is a frame on its way. The rest is left out here, and is in frames.csv."
    text += " Sensors' reports start just left of their head." * bool(trial.traffic.reports)
    return Section("Frame by frame", f"Trial {shown}. " * (len(result.trials) > 1) + text, pictures)


def _heads(result: Result) -> Section:
    shown, errors, many = first_run(result), result.summary.err_rmse_by_head, len(result.trials) > 1
    trial, coordinates = result.trials[shown], axes(scenario_of(result))
    names = list(errors) if len(errors) <= HEADS else sorted(errors, key=lambda name: -(errors[name] or 0))[:HEADS]
    rows = [["head", f"estimate in trial {shown}" if many else "estimate", "RMSE, m" if many else "error, m"]]
    for name in names:
        estimate, absent = trial.estimates[name], "down" if name in trial.down else "no answer"
        error = "lies" if name in (trial.liars or ()) else head_error(result, name)
        rows.append([name, position(estimate, coordinates) if estimate else absent, error])
    text = f"The {HEADS} with the largest error, of {len(errors):,}; result.json has all." * (len(names) < len(errors))
    return Section("Heads", text, table=rows)
