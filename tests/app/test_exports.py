"""--table and --figure."""

import csv
import shutil
import subprocess
from xml.etree import ElementTree

import pytest

import locmesh

NAMES = [r"[a]_b & 5% #1 \input{x} $y^2$ ~ <i> a--b", "*|x|", "=1+1"]


@pytest.fixture(scope="module")
def study(paper):
    scenario = paper({"protocol.name": "fusion", "trials": 8, "network.topology": "line", "event.missing": 0.75})
    return locmesh.sweep(scenario, {"clusters.0.name": NAMES}, jobs=1)


@pytest.fixture
def table(study, tmp_path, monkeypatch):
    monkeypatch.setattr("locmesh.api.outputs.write_report", lambda *_: None)

    def write(name):
        locmesh.report(study.folder, table=tmp_path / name)
        return (tmp_path / name).read_text("utf-8")

    return write


def test_latex_has_intervals_and_shares_and_names_stay_text(study, table):
    row, lines = study.rows[0], table("t.tex").splitlines()
    body = lines[lines.index(r"\midrule") + 1 : lines.index(r"\bottomrule")]
    assert body[0].startswith(r"{[}a]\_b \& 5\% \#1 \textbackslash{}input\{x\} \$y\textasciicircum{}2\$ ")
    assert f"{row['err_rmse']:.3g} ({row['err_rmse_low']:.3g}--{row['err_rmse_high']:.3g}) in " in body[0]
    assert len({line.count(" & ") for line in body}) == 1


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not on PATH")
def test_the_latex_compiles(table, tmp_path):
    table("t.tex")
    (tmp_path / "p.tex").write_text(
        r"\documentclass{article}\usepackage{booktabs}\begin{document}\input{t}\end{document}"
    )
    done = subprocess.run(
        ["pdflatex", "-halt-on-error", "p"], cwd=tmp_path, capture_output=True, stdin=subprocess.DEVNULL
    )
    assert done.returncode == 0, done.stdout


def test_markdown_and_csv(study, table):
    assert table("t.md").splitlines()[3].startswith(r"| \*\|x\| | ")
    last = list(csv.DictReader(table("t.csv").splitlines()))[-1]
    assert (last["clusters.0.name"], float(last["latency_high"])) == ("'=1+1", study.rows[2]["latency_high"])
    assert float(last["err_rmse_share"]) == study.rows[2]["answered"]


def test_methods_with_their_own_settings_are_named_by_what_sets_them_apart(paper, tmp_path):
    admm = {"name": "j-admm", "rounds": 2, "solver": "newton"}
    vary = {"protocol": [admm | {"rho": 0.1}, admm | {"rho": 1}, {"name": "fusion"}]}
    done = locmesh.sweep(paper({"protocol.tolerance": 0.1}), vary, jobs=1, table=tmp_path / "t.md")
    names = [line.split(" | ")[0] for line in (tmp_path / "t.md").read_text("utf-8").splitlines()[2:5]]
    assert names == ["| j-admm, rho 0.1", "| j-admm, rho 1", "| fusion"]
    assert "protocol.tolerance" in done.notes[-1]


def test_a_run_and_locate_save_their_figures(cli, sample, tmp_path):
    def texts(name):
        return {element.text for element in ElementTree.parse(tmp_path / name).iter()}

    assert cli("run", "paper", "--set", "protocol.solver=newton", "--figure", "r.svg", "--table", "r.md")[0] == 0
    assert {"sensor", "RMS distance (m)"} <= texts("r.svg")
    assert "| gs-admm |" in (tmp_path / "r.md").read_text("utf-8")
    status, rows, _ = cli("locate", "--sensors", sample[0], "--ranges", sample[1], "--figure", "l.svg")
    assert (status, len(rows.splitlines()), {"located", "S6"} <= texts("l.svg")) == (0, 31, True)


@pytest.mark.parametrize(
    ("file", "words"),
    [("t.doc", "should end in .tex, .md or .csv"), ("s/summary.csv", "one of the directory's own files")],
)
def test_a_bad_file_is_refused_before_the_first_trial(cli, tmp_path, file, words):
    status, _, errors = cli("sweep", "heads", "--out", "s", "--table", file)
    assert (status, words in errors, (tmp_path / "s").exists()) == (2, True, False)
