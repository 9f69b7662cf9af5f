"""The experiments of Zhang and Wang on the stand-in layout. Writes figures and tables.md to the folder named."""

import sys
from pathlib import Path

from matplotlib.figure import Figure

import locmesh
from locmesh import plots

NOISE = [0.0, 0.01, 0.02, 0.05, 0.1]
FIXED = [-50, 100]
RANDOM = {"low": [-5000, -5000], "high": [5000, 5000]}
ADMM = ["gs-admm", "j-admm"]
ROUNDS = {"ppm": 200, "ponlm": 50}

PAPER = locmesh.load("paper", {"protocol.solver": "newton", "trials": 100})


def scenario(name: str, changes: dict) -> locmesh.Scenario:
    """The projection methods have their own start and number of rounds."""
    own = {} if name in ADMM else {"protocol.start": FIXED, "protocol.rounds": ROUNDS.get(name, 50)}
    return PAPER.replace({"protocol.name": name} | own | changes)


def panels(rows: int = 1, columns: int = 1) -> tuple[Figure, list]:
    figure = Figure(figsize=(5.2 * columns, 3.9 * rows), layout="constrained")
    return figure, list(figure.subplots(rows, columns, squeeze=False).flat)


def save(figure: Figure, path: Path) -> None:
    for suffix in (".pdf", ".svg"):
        figure.savefig(path.with_suffix(suffix))


def table(title: str, header: list[str], rows: list[list]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return f"## {title}\n\n" + "".join("| " + " | ".join(map(str, line)) + " |\n" for line in lines)


def error_against_rounds(folder: Path) -> str:
    figure, (ax,) = panels()
    rows = []
    for name in [*ADMM, *ROUNDS]:
        result = locmesh.run(scenario(name, {"event.noise": 0, "trials": 1, "protocol.rounds": 300}))
        plots.convergence(result, ax, disagreement=False)
        rows.append([name, result.trials[0].target.round, result.trials[0].target.messages])
    ax.set_ylim(1e-3, 200)
    save(figure, folder / "error-against-rounds")
    return table("To come within 1 m, without noise", ["protocol", "rounds", "messages"], rows)


def noise_tables(folder: Path) -> str:
    admm = locmesh.sweep(PAPER, {"protocol.name": ADMM, "event.noise": NOISE}, progress=True)
    figure, (ax,) = panels()
    plots.trend(admm, ax, measure="inc_rmse")
    save(figure, folder / "inconsistency-against-noise")

    errors = [[noise] for noise in NOISE]
    for row in admm.rows:
        errors[NOISE.index(row["event.noise"])].append(" ".join(f"{e:.3f}" for e in row["err_rmse_by_head"].values()))
    for name in ROUNDS:
        vary = {"protocol.start": [FIXED, RANDOM], "event.noise": NOISE}
        for row in locmesh.sweep(scenario(name, {}), vary, progress=True).rows:
            errors[NOISE.index(row["event.noise"])].append(f"{row['err_rmse']:.3g}")
    header = [
        "noise",
        *(f"{name}: A B C" for name in ADMM),
        *(f"{n}, {s}" for n in ROUNDS for s in ("fixed", "random")),
    ]
    spreads = [[noise, *(f"{r['inc_rmse']:.3g}" for r in admm.rows if r["event.noise"] == noise)] for noise in NOISE]
    return table("Table 1: ERR_RMSE, m", header, errors) + "\n" + table("INC_RMSE, m", ["noise", *ADMM], spreads)


def scatter_of_estimates(folder: Path) -> str:
    figure, axes = panels(2, 2)
    rows = []
    for name, ax in zip([*ADMM, "ponlm", "ppm"], axes, strict=True):
        result = locmesh.run(scenario(name, {"record": "final"} | ({} if name in ADMM else {"protocol.start": RANDOM})))
        plots.close_up(result, ax).set_title(name, loc="right")
        rows.append([name, sum(trial.error < 10 for trial in result.trials)])
    save(figure, folder / "scatter-of-estimates")
    return table(
        "Of 100 trials at noise 0.05, the projection methods from random starts", ["protocol", "within 10 m"], rows
    )


def dapa(folder: Path) -> str:
    figure, axes = panels(1, 2)
    rows = []
    for (place, event), ax in zip({"inside": [0, 5], "outside": [-5, 200]}.items(), axes, strict=True):
        result = locmesh.run(
            scenario("dapa", {"event.position": event, "event.noise": 0, "trials": 1, "protocol.rounds": 1000})
        )
        plots.convergence(result, ax).set_title(place, loc="right")
        rows.append([f"{place}, {tuple(event)}", f"{result.summary.err_rmse:.3g}"])
    save(figure, folder / "dapa")
    return table("DAPA after 1,000 rounds, without noise", ["event and the sensors' hull", "error, m"], rows)


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    folder.mkdir(parents=True, exist_ok=True)
    text = "\n".join(part(folder) for part in (error_against_rounds, noise_tables, scatter_of_estimates, dapa))
    (folder / "tables.md").write_text(text, encoding="utf-8")
    print(text, f"The figures and these tables are in {folder}.", sep="\n")
