import html
import re
import shlex
import shutil
import tomllib
from xml.etree import ElementTree

import numpy as np
import pytest

import locmesh
from locmesh.plots.scatter import residual_table
from locmesh.plots.site import Site

NAME = "<b>$x$</script>\"'"
NAMED = {"network.topology": "line", "clusters.A.name": NAME, "record": "frames", "network.loss": 0.2}


def code_in(folder):
    return html.unescape(re.search(r"<pre>(.*)</pre>", (folder / "report.html").read_text("utf-8"), re.S)[1])


@pytest.fixture(scope="module")
def browser():
    program = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if program is None:
        pytest.skip("Chromium is not on PATH")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
        browser = playwright.chromium.launch(executable_path=program, args=quiet)
        yield browser
        browser.close()


@pytest.fixture
def visit(browser, tmp_path):
    """Opens the report on a phone, and fails the test if it logs an error or asks for anything."""
    page, trouble = browser.new_page(viewport={"width": 360, "height": 740}), []
    page.on("console", lambda message: trouble.append(message.text))
    page.on("pageerror", lambda error: trouble.append(str(error)))
    page.on(
        "request",
        lambda r: r.url.startswith(("data:", "blob:")) or r.url.endswith("/report.html") or trouble.append(r.url),
    )

    def open_report():
        page.goto((tmp_path / "report.html").as_uri())
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
        return page

    yield open_report
    page.close()
    assert trouble == []


def test_the_replay_plays_pauses_and_follows_its_slider(paper, tmp_path, visit, blank_figures):
    locmesh.run(paper(NAMED), out=tmp_path)
    page = visit()
    network, clock = page.locator("#replay svg").first, page.locator("output")
    still = network.inner_html()
    page.get_by_role("button", name="Play").click()
    page.wait_for_function("document.querySelector('input').valueAsNumber > 0.004")
    page.get_by_role("button", name="Pause").click()
    paused = clock.inner_text()
    assert network.inner_html() != still
    page.wait_for_timeout(150)
    assert clock.inner_text() == paused
    page.locator("input").press("End")
    assert "round 50" in clock.inner_text()


def test_the_replay_shows_faults_while_they_hold_and_is_in_step_after_back(paper, tmp_path, visit, blank_figures):
    faults = [
        {"kind": "lie", "head": "A", "offset": [1, 0], "at": 0.02, "until": 0.06},
        {"kind": "jam", "position": [32, 12], "radius": 5, "at": 0.04, "until": 0.08},
        {"kind": "partition", "groups": [["A"]], "at": 0.06, "until": 0.1},
    ]
    locmesh.run(paper({"record": "frames", "faults": faults, "protocol.rounds": 12}), out=tmp_path)
    page, seen = visit(), []
    network = page.locator("#replay svg").first
    for mark in page.locator(".marks button").all():
        mark.press("Enter")
        seen.append([sign for sign in ("liar", "jammer", "cut") if network.locator(f".{sign}").count()])
    assert seen == [["liar"], ["liar", "jammer"], ["jammer", "cut"], ["cut"], []]
    assert page.locator("option[value='1.0']").inner_text().startswith("1× real time")
    assert 10 < float(page.locator("input").get_attribute("max")) / float(page.locator("select").input_value()) < 40

    page.goto("about:blank")
    page.go_back()
    page.wait_for_function(
        "document.querySelector('output').textContent.startsWith("
        "(1e3 * document.querySelector('input').valueAsNumber).toFixed(1) + ' ms')"
    )


def test_each_figure_downloads_as_a_file_that_opens_and_the_scenario_is_copied(paper, tmp_path, visit):
    locmesh.run(paper(NAMED | {"protocol.rounds": 3}), out=tmp_path)
    page = visit()
    figures = page.locator("figure").all()
    assert len(figures) == page.get_by_role("link", name="Download SVG").count()
    for figure in (figures[0], figures[-2]):  # the scene, and the replay's network
        with page.expect_download() as download:
            figure.get_by_role("link").click()
        saved = ElementTree.parse(download.value.path()).getroot()
        assert (saved.tag, download.value.suggested_filename[-4:]) == ("{http://www.w3.org/2000/svg}svg", ".svg")
        assert [text.text for text in saved.findall(".//{*}text")] == figure.locator("text").all_text_contents()
    ElementTree.fromstring(re.search("<svg.*?</svg>", (tmp_path / "report.html").read_text("utf-8"))[0])

    page.get_by_role("button", name="Copy").click()
    page.get_by_role("button", name="Copied").wait_for()
    page.evaluate("document.body.append(document.createElement('textarea'))")
    page.locator("textarea").press("Control+V")
    assert page.locator("textarea").input_value() == code_in(tmp_path)


def test_collisions_and_all_heads_that_are_named_are_on_a_map(tmp_path, visit):
    air = {"network.mac": "csma", "network.radio": "802.15.4", "field.clusters": 60, "trials": 1}
    trial = locmesh.run(locmesh.load("field", air), out=tmp_path).trials[0]
    page = visit()
    worst = max(trial.traffic_by_head, key=lambda head: trial.traffic_by_head[head].collisions)
    busiest = max(trial.traffic_by_head, key=lambda head: trial.traffic_by_head[head].energy)
    assert worst in page.locator("figure", has_text="Collisions by the head").locator("text").all_text_contents()
    assert f"the busiest: {busiest}" in page.locator("figure", has_text="spent listening").text_content()
    text = page.locator("body").inner_text().partition("To repeat it")[0]
    on_map = page.locator("figure", has_text="that this page names").locator("text").all_text_contents()
    assert {worst, busiest} <= set(re.findall(r"\bH\d+\b", text)) <= set(on_map)
    assert "--set record=frames" in text


def test_a_lone_gateways_collisions_have_no_worst_link(tmp_path, blank_figures):
    locmesh.run(locmesh.load("forest", {"trials": 10}), out=tmp_path)
    text = (tmp_path / "report.html").read_text("utf-8")
    assert "The worst head is GW" in text
    assert "worst link" not in text


def test_names_stay_text(paper, tmp_path, visit):
    locmesh.run(paper(NAMED | {"clusters.B.name": "$b$ <i>"}), out=tmp_path)
    page = visit()
    assert NAME in page.locator("td").all_inner_texts()
    assert "$b$ <i>" in page.locator("figure text").all_text_contents()
    assert page.locator("td b, svg b, i").count() == 0


def test_a_sweeps_report(paper, tmp_path, visit):
    vary = {"protocol.name": ["fusion", "j-admm"], "network.loss": [0, 0.2]}
    study = locmesh.sweep(paper({"trials": 3}), vary, out=tmp_path, jobs=1)
    page = visit()
    assert "No combination is clearly the most accurate" in page.locator(".answer").inner_text()
    assert page.locator("tbody tr").count() == 4
    assert locmesh.sweep(locmesh.Scenario(**tomllib.loads(code_in(tmp_path))), jobs=1).rows == study.rows


def test_the_report_of_locate(sample, tmp_path, visit, cli):
    settings = {"protocol.name": "j-admm", "protocol.rho": 0.1, "protocol.solver": "newton"}
    result = locmesh.locate(*sample, settings=settings, out=tmp_path)
    page = visit()
    assert "Located 30 of 30 events" in page.locator(".answer").inner_text()
    assert page.locator("figure").count() == 3
    command = shlex.split(code_in(tmp_path).replace("\\\n", ""))
    assert cli(*command[1:], "--out", "again")[0] == 0
    assert locmesh.read("again").trials == result.trials


@pytest.mark.parametrize("judged", [False, True])
def test_locate_names_the_worst_sensor_and_what_spoilt_an_event(tmp_path, blank_figures, judged):
    random, corners = np.random.default_rng(2), np.array([[0, 0], [20, 0], [20, 12], [0, 12], [10, -3], [10, 15]])
    places, told = random.uniform([2, 2], [18, 10], (40, 2)), {"offset": 0.4, "scale": 1.02, "biases": {"2": 0.3}}
    errors = random.normal(0, [0.02, 0.02, 0.07, 0.02, 0.02, 0.02], (40, 6))
    errors[7, 4], errors[9, [0, 2]] = 1.5, [-2, 3]
    ranges = 1.02 * (np.linalg.norm(places[:, None] - corners, axis=2) + errors) + 0.4 + 0.3 * (np.arange(6) == 1)
    result = locmesh.locate(
        corners,
        ranges,
        places if judged else None,
        settings={"event.noise": 0.04, "event.calibration": told, "protocol.robust": False},
        out=tmp_path,
    )
    order = [int(name) - 1 for name in Site(result).sensor_names]
    residuals = residual_table(result, 0)
    assert residuals == pytest.approx(errors[:, order]) if judged else np.abs(np.median(residuals, 0)).max() < 0.03
    text = (tmp_path / "report.html").read_text("utf-8")
    assert "The worst sensor is 3:" in text
    spoilt = [[*map(float, re.findall(r"[-+.\d]+", cell))] for cell in re.findall(r"<td>([^<]* m\))</td>", text)]
    errors_named = [dict(zip(numbers[::2], numbers[1::2], strict=True)) for numbers in spoilt]
    assert errors_named == [pytest.approx({5: 1.5}, abs=0.1), pytest.approx({1: -2, 3: 3}, abs=0.1)]


def test_the_report_ends_with_the_scenario_that_repeats_it_and_is_made_again_alike(paper, tmp_path):
    result = locmesh.run(paper(NAMED | {"faults": [{"kind": "crash", "head": "C", "at": 0.1}]}), out=tmp_path)
    assert locmesh.run(locmesh.Scenario(**tomllib.loads(code_in(tmp_path)))) == result
    first = (tmp_path / "report.html").read_bytes()
    (tmp_path / "report.html").unlink()
    assert locmesh.report(tmp_path).read_bytes() == first


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"field": {"clusters": 3, "size": [50]}, "event.position": [9]}, "x from the event (m)"),
        ({"field": {"clusters": 3, "size": [50] * 3}, "event.position": [9] * 3}, "From the side"),
        ({"field": {"clusters": 3, "size": [50] * 3}, "event.position": [9] * 3, "event.height": 9}, "Close up"),
        ({"field": {"clusters": 4, "redraw": True}, "trials": 3, "protocol.name": "fusion"}, "a new field for each"),
        ({"field": {"clusters": 3, "redraw": True}, "network.reach": 250, "trials": 4}, "in pieces, and did not run"),
        ({"field": {"clusters": 3, "redraw": True}, "network.reach": 1}, "No trial was run"),
        ({"protocol.rounds": 2}, "Each direction of a link accounts for 4 frames"),
        ({"field.clusters": 1}, "A lone head sends nothing"),
        ({"event.missing": 1}, "No head has an answer"),
        ({"event.noise": 0, "protocol.name": "fusion", "network.delay": 0}, "Where the heads agree exactly"),
        ({"network.loss": 1}, "dropped"),
        (
            {"event.position": None, "clusters": [{"sensors": [[0, 0], [6, 0], [0, 8]], "ranges": [5, 5, 5]}]},
            "put the event at",
        ),
        (
            {
                "coordinates": "wgs84",
                "event.position": [1, 2],
                "clusters": [{"sensors": [[1.001, 2], [1, 2.001], [0.999, 1.999]]}],
            },
            "east (m)",
        ),
    ],
)
def test_unusual_runs_get_a_report(paper, tmp_path, changes, words):
    locmesh.run(paper({"network.links": None, "protocol.start": None, "record": "frames"} | changes), out=tmp_path)
    assert words in (tmp_path / "report.html").read_text("utf-8")


def test_a_thousand_heads_stay_under_five_megabytes(tmp_path, visit):
    locmesh.run(locmesh.load("field", {"field.clusters": 1000, "trials": 1, "record": "frames"}), out=tmp_path)
    assert (tmp_path / "report.html").stat().st_size < 5e6
    assert "heads, from the busiest to the idlest" in visit().locator("figure text").all_text_contents()
