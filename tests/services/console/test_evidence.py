"""The views of a waveform, against signals whose answers are known."""

import json
import re
from datetime import timedelta

import numpy as np
import pytest

from heavyspot.assessment import assess
from heavyspot.waveform import pack
from heavyspot_edge.block import Block
from heavyspot_edge.measure import measure
from heavyspot_edge.reporting.waveforms import waveform_of
from heavyspot_service.assessor.analysis import analyse
from heavyspot_service.pages.report_plots import channel_plots, machine_plots
from tests import rigs
from tests.servers import wait_for
from tests.services.console.test_pages import figures, traces

RATE_HZ, G = 5120, 9806.65
PAIR = """
rpm = 1500
blades = 7
[acquisition]
tach = "key"
[bearings.de]
model = "6205"
[channels.h]
unit = "g"
bearing = "de"
direction = "horizontal"
[channels.v]
unit = "g"
bearing = "de"
direction = "vertical"
"""
pytestmark = pytest.mark.parametrize("fan_file", [PAIR], ids=["pair"])


def keep(site, *, day, rpm, um, name="fan"):
    """The housing goes round an ellipse of `um` by half of that, at its right at the mark."""
    machine, turns = site.service.plant.machines[name], rigs.turns_of(rpm, rate_hz=RATE_HZ)
    peak_g = um / 1000 * (2 * np.pi * rpm / 60) ** 2 / G
    rows = -peak_g * np.array([np.cos(2 * np.pi * turns), 0.5 * np.sin(2 * np.pi * turns)])
    rows += np.random.default_rng(day).normal(0, 1e-4, rows.shape)
    block = Block(rows[: len(machine.channels)], RATE_HZ, rigs.pulses(turns))
    reading = measure(machine, block, time=rigs.START + timedelta(days=day))
    site.take(json.loads(reading.to_json()))
    waveform = waveform_of(machine, reading, block, "schedule")
    site.service.waveforms.store(waveform, pack(waveform))


def view(site, name="fan", **choice):
    page = site.get(f"/machines/{name}/view", params=choice).raise_for_status()
    return next(iter(figures(page).values()), None), page.text


def tallest(trace):
    at = np.argmax(trace["y"])
    return trace["x"][at], trace["y"][at]


def test_each_view_gives_the_closed_form(site):
    keep(site, day=0, rpm=1470, um=20)
    keep(site, day=1, rpm=1500, um=40)
    omega = 2 * np.pi * 25
    for quantity, axis, unit, expected in (
        ("displacement", "hz", "µm pp", (25, 80)),
        ("velocity", "cpm", "mm/s rms", (1500, 0.04 * omega / 2**0.5)),
        ("acceleration", "orders", "g rms", (1, 0.04 * omega**2 / G / 2**0.5)),
    ):
        figure, _ = view(site, view="spectrum", quantity=quantity, axis=axis)
        before, now = figure["data"]
        assert figure["layout"]["yaxis"]["title"]["text"] == unit
        assert tallest(now) == pytest.approx(expected, rel=0.005)
    # In orders, the baseline's 1X lies under today's, though it ran slower.
    assert (before["name"], tallest(before)[0]) == (
        "2026-03-01T00:00:00Z",
        pytest.approx(1, abs=0.01),
    )
    figure, _ = view(site, view="spectrum", time="2026-03-01T05:00:00Z", axis="orders")
    assert [trace["name"] for trace in figure["data"]] == ["2026-03-01T00:00:00Z"]
    marks = {mark["text"]: mark["x"] for mark in figure["layout"]["annotations"]}
    assert (marks["blade pass"], marks["BPFO"]) == pytest.approx((7, 3.585), abs=0.001)

    orbit = traces(view(site, view="orbit", channel="v")[0])
    x, y = (np.array(orbit["orbit"][axis]) for axis in "xy")
    assert np.hypot(x / 40, y / 20) == pytest.approx(1, abs=0.01)
    assert orbit["tach mark"]["x"] == pytest.approx([40] * 8, rel=0.01)
    figure, text = view(site, view="waveform", quantity="velocity")
    assert max(figure["data"][0]["y"]) == pytest.approx(0.04 * omega, rel=0.01)
    assert "a crest factor of 1.4" in text
    rows = view(site, view="waterfall", quantity="displacement")[0]["data"]
    assert [max(row["customdata"]) for row in rows] == pytest.approx([40, 80], rel=0.01)

    trends = view(site, view="trends", channel="v")[0]["data"]
    sizes = next(trace["y"] for trace in trends if trace["name"] == "1X")
    assert sizes[-1] == pytest.approx(0.02 * omega / 2**0.5, rel=0.01)
    fleet = wait_for(lambda: "4.44 mm/s rms" in (page := site.get("/").text) and page)
    assert 'aria-label="2.18 mm/s rms, 1 days earlier"' in fleet


def test_your_own_alarms_are_drawn_on_the_trends_that_they_watch(site):
    keep(site, day=0, rpm=1500, um=20)  # 2.22 mm/s rms, and 0.036 g rms
    for alarm in (
        {"channel": "h", "limit": 5.08},
        {"channel": "h", "limit": 2.54, "on": "band_hz", "low": 20, "high": 30, "name": "fan"},
        {"channel": "h", "limit": 3, "on": "broadband"},
        {"channel": "v", "limit": 1.5},
    ):
        site.post("/api/v1/machines/fan/alarms", json=alarm | {"by": "Ana"}).raise_for_status()
    site.headers["heavyspot-units"] = "imperial"
    notes = view(site, view="trends", channel="h")[0]["layout"]["annotations"]
    # A row's heading follows its marks.
    drawn = [
        (one["text"], one["y"], next(n["text"] for n in notes[at:] if "<b>" in n["text"]))
        for at, one in enumerate(notes)
        if "your alarm" in one["text"]
    ]
    assert drawn == [
        ("your alarm", pytest.approx(0.2), "<b>Overall level</b>, in/s rms"),
        ("↑ your alarm at 3", 1, "<b>Broadband acceleration</b>, g rms"),
        ("your alarm: fan", pytest.approx(0.1), "<b>1X</b>, in/s rms"),
    ]


def test_a_sensor_of_no_known_unit_is_never_given_one(site):
    for name in ("trends", "spectrum", "orbit", "vector"):
        assert "no reading yet" in view(site, "bare", view=name)[1]
    for day in range(2):
        keep(site, day=day, rpm=1480, um=20, name="bare")
    assert "An orbit needs" in view(site, "bare", view="orbit")[1]
    pages = [
        view(site, "bare", view=name)[1] for name in ("trends", "spectrum", "waveform", "vector")
    ]
    for text in (*pages, site.get("/machines/bare").text):
        assert ("uncalibrated" in text, "mm/s" in text) == (True, False)
    channels = site.get("/api/v1/machines/bare/waveforms/latest").json()["channels"]
    assert channels["de-h"]["unit"] == "uncalibrated"
    assert site.get("/machines/bare/view?view=spectrum&recording=gone").status_code == 404


def test_a_real_uncalibrated_run_has_no_unit_and_its_1x_is_within_its_level(data, fan_file):
    acquisition = {"time": 4, "time_unit": "us", "tach": 3}
    machine = rigs.machine("rpm = 1450\n[channels.one]\nsource = 1", acquisition=acquisition)
    analysis = analyse(machine, f"{data}/berlin-balancing/Urunwucht_UE2.mat:data{{2}}")
    sent = analysis.reading.channels["one"]
    assert sent.x1.amp <= sent.overall
    assert "mm/s" not in repr((machine_plots(analysis), channel_plots(analysis)))


def test_of_sensors_that_hear_a_bearing_alike_the_headline_keeps_to_one(fan_file):
    machine, summaries = rigs.machine(fan_file), set()
    envelope = {"band_hz": [2e3, 4e3], "resolution_hz": 0.5}
    envelope["peaks"] = [[k * 3.585 * 25, 1.2 / k] for k in (1, 2, 3)]
    for h_g, v_g in ((1.0, 1.05), (1.05, 1.0), (1.0, 2.0)):
        sent = rigs.bare({"h": 1.0, "v": 1.0}, rpm=1500)
        for name, level in (("h", h_g), ("v", v_g)):
            sent["channels"][name] |= {"envelope": envelope, "broadband_g": level, "kurtosis": 8}
        summary = assess(machine, rigs.readings(sent)).summary
        summaries.add((v_g > 1.5, re.search(r"impacts at (\w)", summary)[1]))
    assert summaries == {(False, "h"), (True, "v")}
