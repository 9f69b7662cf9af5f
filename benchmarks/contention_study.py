"""The tables of docs/explanation/contention.md: contention_study.py DIRECTORY_OF_THE_CONTENTION_SWEEP"""

import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from fields import row
from scipy import stats

import locmesh

TARGET_COSTS = ("target_time", "target_total_energy")


def format_protocol(protocol: dict) -> str:
    suffix = f", ρ = {protocol['rho']}" if "rho" in protocol else ""
    return f"`{protocol['name']}`{suffix}"


def format_mean(summary: dict, key: str) -> str:
    return f"{summary[key]:.3g} ± {summary[f'{key}_high'] - summary[key]:.2g}"


def format_paired_ratio(numerators: pd.Series, denominators: pd.Series) -> str:
    """Return the geometric mean over the trials in which both have a value, with its 95% interval."""
    logs = np.log(numerators / denominators).dropna()
    half_width = stats.t.ppf(0.975, len(logs) - 1) * stats.sem(logs)
    low, mean, high = np.exp(logs.mean() + np.array([-half_width, 0, half_width]))
    return f"{mean:.2f} ({low:.2f}–{high:.2f})"


def print_tables(directory: Path) -> None:
    study = locmesh.read(directory)
    macs = study.vary["network.mac"]
    labels = [format_protocol(protocol) for protocol in study.vary["protocol"]]
    summaries = {(format_protocol(summary["protocol"]), summary["network.mac"]): summary for summary in study.rows}
    trials = pd.read_csv(directory / "trials.csv")
    trials["label"] = trials["protocol"].map(json.loads).map(format_protocol)
    trials = trials.set_index(["label", "network.mac", "trial"]).sort_index()

    row("protocol", "final RMSE, m", "trials at the target", "rounds", "time, s", "with CSMA", "energy, J", "with CSMA")
    for label in labels:
        summary = summaries[label, "csma"]
        trial_count = round(summary["target_share"] * summary["trials"])
        costs = [format_mean(summaries[label, mac], key) for key in TARGET_COSTS for mac in macs]
        row(label, f"{summary['err_rmse']:.3g}", trial_count, f"{summary['target_round']:.2g}", *costs)

    row("whole run", "rounds", "messages", "latency, s", "with CSMA")
    for label in labels:
        summary = summaries[label, "csma"]
        latencies = [format_mean(summaries[label, mac], "latency") for mac in macs]
        row(label, f"{summary['rounds']:.3g}", f"{summary['messages']:,.0f}", *latencies)

    row("`j-admm` over `gs-admm`", *macs)
    for suffix in ("", ", ρ = 0.001"):
        for key in ("latency", *TARGET_COSTS):
            pairs = [[trials.loc[f"`{name}`{suffix}", mac][key] for name in ("j-admm", "gs-admm")] for mac in macs]
            row(f"`{key}`{suffix}", *(format_paired_ratio(*pair) for pair in pairs))


if __name__ == "__main__":
    print_tables(Path(sys.argv[1]))
