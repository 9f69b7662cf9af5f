"""What a sweep found, in a few sentences that claim no more than its intervals allow."""

import statistics

from locmesh.plots.gaps import share_range
from locmesh.plots.words import named, value_words
from locmesh.scenarios.results.shares import in_share, share_covered, some
from locmesh.scenarios.sweeps.store import Row
from locmesh.scenarios.wording import count, figure


def verdict(rows: list[Row], keys: list[str]) -> str:
    if not any(row.get("tracking_rmse") for row in rows):
        return _verdict(rows, keys)
    ends = ("", "_low", "_high")
    tracked = [row | {f"err_rmse{end}": row[f"tracking_rmse{end}"] for end in ends} for row in rows]
    for row in tracked:
        row["covered"] = row["covered"] | {"err_rmse": row["covered"].get("tracking_rmse", row["trials"])}
    return "Errors here are those of tracking the event. " + _verdict(tracked, keys)


def describe_convergence(rows: list[Row]) -> str:
    """Return a sentence on the combinations with unconverged trials, which qualifies every comparison after it."""
    affected_count = sum(bool(row.get("unconverged")) for row in rows)
    if not affected_count:
        return ""
    trials = some(sum(row["unconverged"] for row in rows), sum(row["trials"] for row in rows))
    combinations = some(affected_count, len(rows), "combinations")
    return f"{trials}, in {combinations}, have not converged, which distorts the errors and costs there. "


def passing(rows: list[Row], keys: list[str]) -> str:
    """Which combinations meet `[require]`."""
    if not any(row.get("verdict") for row in rows):
        return ""
    met = [named(row, keys) for row in rows if row["verdict"] == "met"]
    which = f": {'; '.join(met[:4])}{'; and others' * (len(met) > 4)}" * bool(met and keys)
    undecided = sum(row["verdict"] == "undecided" for row in rows)
    text = f"The requirements are met by {len(met):,} of {count(len(rows), 'combination')}{which}. "
    return text + f"More trials are needed to decide {undecided:,}. " * bool(undecided)


def _verdict(rows: list[Row], keys: list[str]) -> str:
    judged = [row for row in rows if row["err_rmse"] is not None]
    if all(row["messages"] is None for row in rows):
        return "No trial was run, since every field that was drawn is in pieces."
    if not judged:
        counts = dict.fromkeys(figure(pick(row["messages"] or 0 for row in rows)) for pick in (min, max))
        return f"No combination has an error to show. A trial takes {' to '.join(counts)} messages."
    if len(judged) == 1:
        lead = f"With {named(judged[0], keys)}," if keys else f"Over {count(judged[0]['trials'], 'trial')},"
        return f"{lead} the RMS error is {_outcome(judged[0])}."

    # A combination that fails to answer is not the best for being accurate when it does.
    whole = [row for row in judged if not row["no_answer"] + row["partial"]] or judged
    best, *rivals = _alike(whole, "err_rmse", 1)
    if any(row["err_rmse_low"] is None for row in (best, *rivals)):
        return f"The RMS error {_span(judged)}. One trial gives no interval, so none can be called the most accurate."
    if not rivals:
        text = f"The most accurate is {named(best, keys)}: an RMS error of {_outcome(best)}."
    else:
        text = f"No combination is clearly the most accurate: the lowest RMS error is {_error(best)}, and its interval"
        text += f" overlaps {'that of 1 other' if len(rivals) == 1 else f'those of {len(rivals):,} others'}."
        cheapest, *as_cheap = _alike([best, *rivals], "frames", 1)
        if not as_cheap:
            text += f" Of these, {named(cheapest, keys)} sends the fewest frames: {figure(cheapest['frames'])}"
            text += f"{in_share(cheapest, 'frames', 'trials')}."
    if lower := sum(row["err_rmse"] < best["err_rmse"] for row in judged):
        text += f" That leaves out {count(lower, 'combination')} with a lower error but missing answers."
    worst, *as_bad = _alike(judged, "err_rmse", -1)
    if not as_bad:
        text += f" The least accurate is {named(worst, keys)}: {figure(worst['err_rmse'], 'm')}"
        text += f"{in_share(worst, 'err_rmse', 'trials')}."
    return text


def map_verdict(rows: list[Row], keys: list[str], moving: list[str]) -> str:
    """`keys` are those that have a map for each value, and `moving` those that move the event."""
    maps: dict[str, list[Row]] = {}
    for row in rows:
        maps.setdefault(named(row, keys), []).append(row)
    if len(maps) > 4:
        maps = {"": rows}
    sentences = []
    for name, places in maps.items():
        lead = f"With {name}," if name else "Over the map,"
        if not (judged := [row for row in places if row["err_rmse"] is not None]):
            sentences.append(f"{lead} no place has an answer.")
            continue
        ratios = [row["err_rmse"] / row["crlb"] for row in judged if row["crlb"]]
        typical = f", and is typically {figure(statistics.median(ratios))} times the bound" if ratios else ""
        blind = f"; {len(places) - len(judged):,} of {len(places):,} places have no answer" * (
            len(judged) < len(places)
        )
        sentences.append(f"{lead} the RMS error {_span(judged)}{typical}{blind}.")
        worst, *as_bad = _alike(judged, "err_rmse", -1)
        place = value_words([worst[key] for key in moving] if len(moving) > 1 else worst[moving[0]])
        place += f" with {named(worst, keys)}" * bool(keys and not name)
        rivals = f", though the intervals of {count(len(as_bad), 'other place')} reach its own" * bool(as_bad)
        sentences.append(f"It is largest at {place}{rivals * (worst['err_rmse_low'] is not None)}.")
    return " ".join(sentences)


def _alike(rows: list[Row], measure: str, sign: int) -> list[Row]:
    """The row with the lowest value, or the highest for a `sign` of -1, and those whose intervals reach its own."""
    first, *others = sorted(rows, key=lambda row: sign * row[measure])
    near, far = (f"{measure}_{end}" for end in ("low", "high")[::sign])
    return [first, *(r for r in others if None in (r[near], first[far]) or sign * r[near] <= sign * first[far])]


def _span(rows: list[Row]) -> str:
    low, high = (figure(pick(row["err_rmse"] for row in rows), "m") for pick in (min, max))
    shares = [share_covered(row, "err_rmse") for row in rows]
    covered = f" (in {share_range(shares)} of trials)" * (min(shares) < 1)
    return (f"is {low}" if low == high else f"runs from {low} to {high}") + covered


def _error(row: Row) -> str:
    low, high = row["err_rmse_low"], row["err_rmse_high"]
    interval = f" (95% interval {figure(low)} to {figure(high)})" * (low is not None)
    return figure(row["err_rmse"], "m") + interval + in_share(row, "err_rmse", "trials")


def _outcome(row: Row) -> str:
    latency = figure(row["latency"], "s") + " where there is an answer," * bool(row["no_answer"])
    return f"{_error(row)}, in {latency} and {count(row['messages'], 'message')}"
