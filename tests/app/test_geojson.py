"""What `run` and `locate` write for maps, as GDAL reads it and as PROJ measures it."""

import json
from collections import Counter

import geojson
import numpy as np
import pytest
import shapely
from pyogrio import raw
from pyproj import Geod

import locmesh

pytestmark = pytest.mark.usefixtures("blank_figures")

EARTH = Geod(ellps="WGS84")


def offset(east, north, origin=(60.0, 10.0)):
    longitude, latitude, _ = EARTH.fwd(origin[1], origin[0], np.degrees(np.arctan2(east, north)), np.hypot(east, north))
    return [latitude, longitude]


def scene(origin=(60.0, 10.0), **changes):
    """The sensors are all to the south-west of the event, so that its error is long from north-west to south-east."""
    places = [
        offset(*metres, origin) for metres in ((-400, -200), (-350, -300), (-300, -350), (-200, -400), (-90, -80))
    ]
    keys = {"coordinates": "wgs84", "record": "final", "protocol": {"name": "fusion"}}
    keys["clusters"] = [{"name": '<b>"é', "sensors": places[:3]}, {"name": "B", "sensors": places[3:]}]
    return locmesh.Scenario(event={"position": list(origin), "noise": 1}, **keys).replace(changes)


def read(path):
    """By kind, each feature's shape and properties."""
    assert geojson.loads(path.read_text("utf-8")).is_valid
    meta, _, shapes, columns = raw.read(path)
    assert meta["crs"] in ("EPSG:4326", "EPSG:4979")
    kinds = {}
    for shape, *values in zip(shapely.from_wkb(shapes), *columns, strict=True):
        properties = dict(zip(meta["fields"], values, strict=True))
        kinds.setdefault(properties["kind"], []).append((shape, properties))
    return kinds


def test_a_run_has_its_sensors_links_and_positions_with_the_longitude_first(tmp_path):
    result = locmesh.run(scene(trials=3), out=tmp_path)
    kinds = read(tmp_path / "result.geojson")
    counts = {"link": 1, "head": 2, "sensor": 5, "truth": 3, "position": 3, "ellipse": 3}
    assert {kind: len(features) for kind, features in kinds.items()} == counts
    sensors = [sensor for cluster in result.scenario["clusters"] for sensor in cluster["sensors"]]
    assert [[dot.y, dot.x] for dot, _ in kinds["sensor"]] == pytest.approx(np.array(sensors), abs=1e-9)
    assert Counter(properties["cluster"] for _, properties in kinds["sensor"]) == {'<b>"é': 3, "B": 2}
    assert list(kinds["link"][0][0].coords) == [(dot.x, dot.y) for dot, _ in kinds["head"]]
    for (dot, properties), trial in zip(kinds["position"], result.trials, strict=True):
        assert EARTH.inv(dot.x, dot.y, 10, 60)[2] == pytest.approx(trial.error, abs=1e-3) == properties["error"]


def test_the_ellipses_hold_95_percent_of_the_events(tmp_path):
    locmesh.run(scene(trials=300), out=tmp_path)
    ellipses = read(tmp_path / "result.geojson")["ellipse"]
    assert np.mean([shape.contains(shapely.Point(10, 60)) for shape, _ in ellipses]) == pytest.approx(0.95, abs=0.03)
    shape, properties = ellipses[0]
    area = EARTH.geometry_area_perimeter(shape)[0]  # above zero for a ring that runs counterclockwise
    assert area == pytest.approx(np.pi * properties["semi_major"] * properties["semi_minor"], rel=0.01)
    assert properties["azimuth"] == pytest.approx(135, abs=3)


def test_a_protocol_with_no_covariance_gets_an_ellipse_of_the_same_shape(tmp_path):
    shapes = []
    for protocol in ({"name": "fusion"}, {"name": "gs-admm", "solver": "newton", "start": [60, 10]}):
        result = locmesh.run(scene(protocol=protocol), out=tmp_path)
        properties = read(tmp_path / "result.geojson")["ellipse"][0][1]
        shapes.append([properties["semi_major"] / properties["semi_minor"], properties["azimuth"]])
    assert not result.trials[0].covariances
    assert shapes[1] == pytest.approx(shapes[0], rel=0.05)


def test_a_moving_event_has_its_track(tmp_path):
    moving = {"event.velocity": [3, 4], "event.interval": 1, "event.duration": 10, "record": "rounds"}
    result = locmesh.run(scene(**moving), out=tmp_path)
    kinds = read(tmp_path / "result.geojson")
    assert EARTH.geometry_length(kinds["true track"][0][0]) == pytest.approx(50, abs=0.01)
    shape, properties = kinds["track"][1]
    steps = [step.estimate[::-1] for step in result.trials[0].history[properties["name"]]]
    assert np.array(shape.coords) == pytest.approx(np.array(steps), abs=1e-9)


def test_shapes_are_cut_at_the_antimeridian_and_keep_their_holes(tmp_path):
    origin = (-17.0, 180.0)
    rings = [
        [offset(x * size, y * size, origin) for x, y in ((-1, -1), (-1, 1), (1, 1), (1, -1))] for size in (100, 20)
    ]
    locmesh.run(scene(origin, **{"event.area": rings}), out=tmp_path)
    ((shape, _),) = read(tmp_path / "result.geojson")["area"]
    assert (len(shape.geoms), shape.bounds[0], shape.bounds[2]) == (2, -180, 180)
    assert EARTH.geometry_area_perimeter(shape)[0] == pytest.approx(200**2 - 40**2, rel=1e-3)


def test_locate_names_its_events(cli, tmp_path):
    places = [offset(*metres) for metres in ((-50, -40), (60, -30), (10, 70), (-40, 50))]
    rows = [f"S{k},{latitude},{longitude}" for k, (latitude, longitude) in enumerate(places)]
    (tmp_path / "s.csv").write_text("\n".join(["sensor,lat,lon", *rows]))
    rows = [f"shot,S{k},{EARTH.inv(10, 60, *place[::-1])[2]}" for k, place in enumerate(places)]
    (tmp_path / "r.csv").write_text("\n".join(["event,sensor,range", *rows]))
    status, _, errors = cli("locate", "--sensors", "s.csv", "--ranges", "r.csv", "--set", "event.noise=1", "--out", "o")
    assert (status, "wrote result.json, positions.csv, result.geojson and report.html in o" in errors) == (0, True)
    kinds = read(tmp_path / "o" / "result.geojson")
    (dot, properties), (ellipse, _) = kinds["position"][0], kinds["ellipse"][0]
    assert (properties["event"], dot.x, dot.y) == ("shot", pytest.approx(10, abs=1e-7), pytest.approx(60, abs=1e-7))
    assert ellipse.contains(dot)


def test_an_earlier_map_goes_and_a_users_file_stays(tmp_path, paper):
    path = tmp_path / "result.geojson"
    locmesh.run(scene(), out=tmp_path)
    saved = json.dumps(json.loads(path.read_text("utf-8")), indent=1)
    locmesh.run(paper({"protocol.name": "fusion"}), out=tmp_path)
    assert not path.exists()
    path.write_text(saved)
    with pytest.raises(locmesh.InputError, match=r"result\.geojson: exists"):
        locmesh.run(scene(), out=tmp_path)
    assert path.read_text() == saved
