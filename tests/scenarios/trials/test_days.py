"""Battery life in days, against sums worked out from the record of frames."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import locmesh
from locmesh.network.radios import Lora

DAY = 86_400
MESH = {"network.radio": "802.15.4", "network.battery": 20_000, "event.per_day": 500, "protocol.name": "fusion"}


def star(**network):
    return locmesh.Scenario(
        record="frames",
        event={"measure": "arrival", "position": [300, 200], "timing_noise": 0.003, "per_day": 10},
        clusters=[{"name": "GW", "sensors": [[0, 0], [600, 0], [600, 600], [0, 600]]}],
        network={
            "radio": {"model": "lora", "duty_cycle": 1},
            "mac": "none",
            "reports": True,
            "battery": 1000,
            "delay": 0,
        }
        | network,
        protocol={"name": "fusion"},
    )


@pytest.mark.parametrize("mac", ["none", "csma"])
def test_a_radio_that_never_sleeps_listens_all_day_but_for_its_own_frames(paper, mac):
    changes = {"network.mac": mac, "network.load_current": 0.002, "clusters.C.load_current": 0.005, "record": "frames"}
    result = locmesh.run(paper(MESH | changes | {"network.delay": 0.01 * (mac == "none")}))
    sending = sum(32e-6 * row.bytes for row in result.trials[0].frames if row.sender == "C")
    amperes = 0.005 + 0.0188 + 500 * sending / DAY * (0.0174 - 0.0188)
    summary = result.summary
    assert (summary.days_node, summary.radio_on) == ("C", 1)
    assert summary.days == pytest.approx(20_000 / (3 * amperes * DAY), rel=1e-9)
    assert sum(result.trials[0].daily_charge["C"].values()) == pytest.approx(amperes * 24_000, rel=1e-9)


def test_a_sensor_sleeps_but_for_its_report():
    summary = locmesh.run(star(gateway="GW", delivery="best-effort")).summary
    sending = 10 * 0.056576  # 20 bytes at SF7
    assert summary.days == pytest.approx(1000 / 3.3 / (0.029 * sending + 0.2e-6 * (DAY - sending)), rel=1e-9)
    assert (summary.days_node, summary.radio_on) == ("GW/1", 0)


def test_sensors_with_less_than_a_frame_in_their_batteries_run_out():
    result = locmesh.run(star(battery=0.001).replace({"clusters.GW.battery": 1e12}))
    trial = result.trials[0]
    assert [trial.battery_used[f"GW/{number}"] for number in range(1, 5)] == [1] * 4
    assert (trial.status, result.summary.lifetime, result.summary.days) == ("undetermined", None, None)
    assert any(text.startswith("battery: ran out at GW/") for text in trial.warnings)


def test_a_sleeping_sensor_outlasts_a_long_wait_of_its_head():
    trial = locmesh.run(star(gateway="GW", battery=0.05).replace({"protocol.compute_time": 100})).trials[0]
    assert trial.latency > 100
    assert not trial.warnings


def test_a_load_empties_a_battery_within_a_trial(paper):
    changes = {"clusters.A.battery": 0.3, "network.load_current": 0.9812, "protocol.compute_time": 1}
    (fault,) = locmesh.run(paper(MESH | changes)).trials[0].faults
    assert fault["time"] == pytest.approx(0.1, rel=1e-3)


def test_a_crash_saves_nothing(paper):
    crash = {"faults": [{"kind": "crash", "head": "A", "at": 0, "until": 50}]}
    days = [locmesh.run(paper(MESH | faults)).trials[0].battery_per_day["A"] for faults in ({}, crash)]
    assert days[1] == pytest.approx(days[0], rel=1e-4)


@pytest.mark.parametrize("reports", [False, True])
def test_under_rotation_one_sensor_of_three_listens_and_all_have_their_load(paper, reports):
    changes = {"network.rotation": True, "network.load_current": 0.01, "event.per_day": 0, "network.reports": reports}
    amperes = 0.0188 + 3 * 0.01 + 3 * 20e-6 * reports
    assert locmesh.run(paper(MESH | changes)).summary.days == pytest.approx(3 * 20_000 / (3 * amperes * DAY))


def test_a_sweep_and_a_redrawn_field_give_days(tmp_path, blank_figures):
    changes = {"field.clusters": 4, "field.redraw": True, "trials": 3, "event.per_day": 1000, "clusters": None}
    scenario = locmesh.load("battery", changes)
    result = locmesh.run(scenario)
    worst = [max(trial.battery_per_day.values()) for trial in result.trials]
    assert (result.summary.days, result.summary.days_node) == (pytest.approx(1 / np.mean(worst)), None)
    done = locmesh.sweep(scenario, {"seed": [1, 2]}, out=tmp_path, jobs=1)
    assert done.rows[0]["days_low"] < done.rows[0]["days"] == result.summary.days < done.rows[0]["days_high"]
    assert (done.pooled[0]["radio_on"], "lifetime" in repr(done)) == (1, False)


def test_a_lifetime_without_days_says_what_it_leaves_out(paper):
    assert "leaves out the time between events" in repr(locmesh.run(paper(MESH | {"event.per_day": None})))


def test_events_that_do_not_fit_in_a_day_get_a_warning(trial):
    assert [text[:8] for text in trial(MESH | {"event.per_day": 1e8}).warnings] == ["per_day:"]


def test_the_figure_has_a_bar_for_each_battery():
    ax = locmesh.plots.charge(locmesh.run(star(gateway="GW", load_current=0.001)), Figure().subplots())
    assert [text.get_text() for text in ax.get_yticklabels()] == ["GW/1", "GW/2", "GW/3", "GW/4"]
    assert [bar.get_width() for bar in ax.containers[-1]] == pytest.approx([24] * 4)
    legend = [text.get_text() for text in ax.get_legend().get_texts()]
    assert "sleep, 0.02%" in legend  # 0.2 µA beside a load of 1 mA


def test_loras_current_follows_its_power_unless_the_user_has_their_own():
    class Module(Lora):
        send_current: float = 0.05

    assert [Lora(power=power).send_current for power in (2, 13, 15, 20)] == [0.02, 0.029, 0.058, 0.12]
    assert (Lora(power=20, send_current=0.029).send_current, Module(power=20).send_current) == (0.029, 0.05)


def test_a_users_radio_keeps_its_own_sleep_current(paper):
    class Own(Lora, name="test-own-sleep"):
        def sleep_current(self):
            return "mine"

    assert Own().sleep_current() == "mine"
    assert locmesh.run(paper(MESH | {"network.radio": "test-own-sleep", "event.per_day": 1})).summary.days > 0
