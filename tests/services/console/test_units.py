"""Inches and ounces. The expected figures are worked from 25.4 mm and 28.349523125 g."""

import html
import json
import re
import tomllib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from playwright.sync_api import expect

from heavyspot.assessment import plane_weights_words
from heavyspot.events import PlaneWeight
from heavyspot_service.pages.quantities import mass, quantity, shown_in
from heavyspot_service.pages.sentences import for_page, in_units
from heavyspot_service.settings import load_settings
from tests import rigs
from tests.servers import wait_for
from tests.services.console.test_browser import PHONE, overflows, refreshed

OZ = 28.349523125
METRIC = re.compile(r"\d\s(?:g·mm|mm|[uµ]m|kg|N|g(?! rms))\b|mm/s|g·mm")
IMPERIAL = {"heavyspot-units": "imperial"}
FAN = (
    rigs.FAN
    + """
[channels.shaft]
unit = "um"
[channels.raw]
unit = "g"
calibrated = false
[severity]
zones_mm_s = [2.3, 4.5, 7.1]
broadband_g = 2.5
"""
)


@pytest.mark.parametrize(
    ("value", "unit", "shown"),
    [
        (25.4, "mm/s rms", "1 in/s rms"),
        (2.54, "mm/s pk", "0.1 in/s pk"),
        (0.001, "mm/s rms", "0.0000394 in/s rms"),
        (50.8, "um pp", "2 mil pp"),
        (720.078, "g·mm", "1 oz·in"),
        (311.15, "mm", "12.25 in"),
        (45.359237, "kg", "100 lb"),
        (44.4822, "N", "10 lbf"),
        (0.23, "g rms", "0.23 g rms"),
        (0.23, "g", "0.23 g"),
        (3.0, "mil pp", "3 mil pp"),
        (3.1, "uncalibrated", "3.1 uncalibrated"),
    ],
)
def test_a_quantity(value, unit, shown):
    with shown_in("imperial"):
        assert quantity(value, unit) == shown


@pytest.mark.parametrize(
    ("metric", "imperial"),
    [
        ("Fit 28.3 g at 90°, 113 g at 120° in plane 2", "Fit 1 oz at 90°, 4 oz at 120° in plane 2"),
        ("at most 2,250 g; masses are in grams", "at most 79.4 oz; masses are in ounces"),
        ("add 0.0317 g.", "add 0.00112 oz."),
        (
            "unbalance at de is 1,440 g·mm, 2.00 times the permissible 720",
            "unbalance at de is 2 oz·in, 2.00 times the permissible 1",
        ),
        (
            "1X at x went from 25.4 to 76.2 um pp, a change of its vector by 50.8",
            "1X at x went from 1 to 3 mil pp, a change of its vector by 2",
        ),
        (
            "2X is 5.08 mm/s rms at de, up from 1.3, at 1480 rpm and 2 times 49.3 Hz",
            "2X is 0.2 in/s rms at de, up from 0.051, at 1480 rpm and 2 times 49.3 Hz",
        ),
        (
            "the level at x, 1.27e+03 um pp, is over the limit of 127",
            "the level at x, 50 mil pp, is over the limit of 5",
        ),
        (
            "x is 7.62 mm/s rms, over your alarm 'trip at 5 mm/s' at 5.08",
            "x is 0.3 in/s rms, over your alarm 'trip at 5 mm/s' at 0.2",
        ),
        (
            "x is 7.62 mm/s rms; y went from 2 to 9 (uncalibrated), a change of its vector by 7",
            "x is 0.3 in/s rms; y went from 2 to 9 (uncalibrated), a change of its vector by 7",
        ),
        ("broadband vibration at x is over the limit of 2 g", None),
        ("the broadband level at x is 2.1 g rms, over your alarm at 2", None),
        ("no material has a density of 78 g/cm3, and 3 gears have 4 Nuts", None),
    ],
)
def test_a_sentence(metric, imperial):
    assert in_units(metric) == metric
    with shown_in("imperial"):
        assert in_units(metric) == (imperial or metric)


def test_names_that_look_like_quantities_are_left_alone():
    with shown_in("imperial", ["254 mm", "5 g", "hub for 10 g weights"]):
        assert in_units(
            "Fit: 5 g at 0° in plane 5 g, and 10 g at 9° in plane hub for 10 g weights, and 25 g "
            "at 3° in plane 254 mm, with a radius of 254 mm"
        ) == (
            "Fit: 0.176 oz at 0° in plane 5 g, and 0.353 oz at 9° in plane hub for 10 g weights, "
            "and 0.882 oz at 3° in plane 254 mm, with a radius of 10 in"
        )


@settings(max_examples=200, derandomize=True, deadline=None)
@given(st.floats(1e-4, 20_000))
def test_a_weight_is_right_to_three_figures_and_the_same_wherever_it_stands(mass_g):
    weights = [PlaneWeight(plane="left", mass_g=mass_g, angle=30)]
    with shown_in("imperial"):
        shown, unsourced = mass(mass_g), in_units(plane_weights_words(weights))
        assert in_units(plane_weights_words(weights), weights) == f"{shown} at 30° in plane left"
    for text, within in ((shown, 0.0051), (unsourced, 0.0101)):
        figure, unit = text.split()[:2]
        assert (float(figure) * OZ, unit) == (pytest.approx(mass_g, rel=within), "oz")


def test_a_sentences_times_are_the_pages_and_its_text_stays_text():
    said = for_page(lambda time: f"{time:%d %B, %H h}", "<b> went at 2026-03-01 08:00 UTC")
    assert said == "&lt;b&gt; went at 01 March, 08 h"


@pytest.fixture
def fan_file():
    return FAN


def shake(site):
    site.take(*(rigs.bare(rigs.fan_x1(1.5), hours=step / 120) for step in range(12)))
    wait_for(lambda: site.get("/api/v1/machines").json()[1]["brief"])


def shown_text(page):
    """Return a page's words, with its plots' axes and without the switch's own."""
    page = re.sub(r"<(style|script|header)\b.*?</\1>", "", page, flags=re.S)
    figures = [json.loads(one) for one in re.findall(r"data-figure='(.*?)'", page, re.S)]
    return html.unescape(re.sub(r"<[^>]*>", " ", page)) + json.dumps(figures, ensure_ascii=False)


def test_no_page_keeps_a_metric_unit_and_the_api_keeps_them_all(site):
    shake(site)
    machine = site.get("/machines/fan", headers=IMPERIAL).text
    # 1.5 times 4,878 g·mm, at a radius of 250 mm, is 29.27 g.
    assert "add 1.03\xa0oz\xa0at\xa031 degrees" in machine
    assert "0.23 in/s rms" in machine  # 5.85 mm/s
    pages = [machine, *(site.get(path, headers=IMPERIAL).text for path in ("/", "/plan"))]
    job = site.post("/api/v1/machines/fan/jobs", headers=IMPERIAL).json()
    assert "Fit 29.3 g at 31°" in job["instruction"]
    pages.append(site.get("/jobs/1", headers=IMPERIAL).text)
    site.post("/api/v1/jobs/1/fit").raise_for_status()
    site.post("/api/v1/jobs/1/finish").raise_for_status()
    for path in ("/jobs", "/api/v1/jobs/1/card", "/machines/fan/view?view=trends"):
        assert METRIC.search(shown_text(site.get(path).text)), path
        pages.append(site.get(path, headers=IMPERIAL).text)
    assert [METRIC.findall(shown_text(page)) for page in pages] == [[]] * len(pages)
    card = shown_text(site.get("/api/v1/jobs/1/card?units=imperial").text)
    assert all(text in card for text in ("1.03 oz at 31°", "9.84 in", "265 lb", "6.77 oz·in"))


def test_the_plants_units_hold_until_the_reader_chooses(site, tmp_path):
    (tmp_path / "settings.toml").write_text('Units = "Imperial"')
    site.service.settings = load_settings(tmp_path / "settings.toml")
    shake(site)
    assert "0.23 in/s rms" in site.get("/").text
    assert "5.85 mm/s rms" in site.get("/", headers={"cookie": "heavyspot-units=metric"}).text
    assert "0.23 in/s rms" in site.get("/", headers={"cookie": "heavyspot-units=cubits"}).text
    heavy = {"weights": [{"plane": "left", "mass_g": 1000 * OZ, "angle": 0}]}
    for headers, words in (({}, "28349.5 g"), (IMPERIAL, "1,000 oz")):
        refusal = site.post("/api/v1/machines/fan/weights", json=heavy, headers=headers)
        assert (refusal.status_code, words in refusal.json()["detail"]) == (400, True)


def test_what_is_typed_is_read_in_the_unit_beside_it_and_the_rest_does_not_drift(site, visit_site):
    shake(site)
    path = site.service.plant.folder / "fan.toml"
    page = visit_site("/setup/machines/fan", **PHONE)
    page.get_by_role("button", name="Imperial").click()
    page.locator("#editor").get_by_label("Your name").fill("Ana")
    expect(page.get_by_label("Broadband limit, g rms")).to_have_value("2.5")
    zones = page.get_by_label("A/B, B/C, C/D, in/s rms")
    expect(zones).to_have_value("0.090551, 0.17717, 0.27953")
    zones.fill("0.090551, 0.2, 0.27953")
    page.get_by_label("Radius, in").fill("10")
    page.get_by_label("Most in all, oz").fill("12")
    page.get_by_role("button", name="Save", exact=True).click()
    expect(page.locator("#edits")).to_be_visible()
    wanted = tomllib.loads(FAN)
    wanted["severity"]["zones_mm_s"][1] = 5.08
    wanted["planes"]["left"] |= {"radius_mm": 254, "max_oz": 12}
    assert tomllib.loads(path.read_text()) == wanted

    page.goto("/machines/fan")
    page.get_by_text("Your own alarms").click()
    form = page.locator("#new-alarm")
    expect(form.get_by_label("Channel").locator("option")).to_have_text(["de-h", "shaft"])
    for count, (channel, on, unit) in enumerate(
        (("de-h", "overall", "in/s"), ("shaft", "overall", "mil pp"), ("de-h", "broadband", "g")), 1
    ):
        form.get_by_label("Channel").select_option(channel)
        form.locator("[name=on]").select_option(on)
        expect(form.locator("[data-factor]:visible")).to_contain_text(unit)
        form.locator("[name=limit]").fill("2")
        form.get_by_role("button", name="Set the alarm").click()
        expect(page.locator(f"#alarm-{count}")).to_contain_text(f"over 2 {unit}")
        expect(form.locator("[name=limit]")).to_have_value("")
    alarms = tomllib.loads(path.read_text())["alarms"]
    limits = [(k, v) for one in alarms for k, v in one.items() if k.startswith("limit")]
    assert limits == [("limit_mm_s", 50.8), ("limit_um_pp", 50.8), ("limit_g", 2)]

    page.get_by_role("button", name="Start a balancing job").click()
    form = page.locator("form.fit")
    expect(form.get_by_label("Mass, oz")).to_have_value("1.02")
    (advised,) = site.get("/api/v1/jobs/1").json()["advice"]["weights"]
    form.get_by_role("button", name="Add a weight").click()
    page.keyboard.type("0.0625")
    form.get_by_label("Angle").last.fill("90")
    # Another tab goes back to metric. This page must go on as it was.
    page.evaluate("document.cookie = 'heavyspot-units=metric; path=/'")
    refreshed(page)
    expect(page.locator("#step")).to_contain_text("1.02 oz")
    form.get_by_role("button", name="These weights are on").click()
    expect(page.locator("#runs")).to_contain_text("0.0625 oz at 90°")
    untouched, typed = site.get("/api/v1/jobs/1").json()["on_rotor"]
    assert untouched == advised
    assert (typed["mass_g"], typed["radius_mm"]) == (pytest.approx(OZ / 16, rel=1e-11), 254)

    site.post("/api/v1/jobs/1/finish").raise_for_status()
    page.goto("/api/v1/jobs/1/card")
    assert not overflows(page)
    expect(page.locator("#weights")).to_contain_text("1.77 g at 90°")
    expect(page.locator("#weights strong").last).to_be_in_viewport(ratio=1)


def test_the_reports(tmp_path, cli):
    acquisition = '[acquisition]\nsample_rate_hz = 2560\ntach = "key"\n'
    (machine := tmp_path / "fan.toml").write_text(rigs.FAN.replace('"g"', '"mm/s"') + acquisition)
    turns = rigs.turns_of(1480, rate_hz=2560)
    columns = np.c_[rigs.velocity_tones(turns, {1: rigs.fan_x1(1.5)}), rigs.pulses(turns)]
    np.savetxt(tmp_path / "run.csv", columns, delimiter=",", header="de-h,key", comments="")
    lines = (json.dumps(rigs.bare(rigs.fan_x1(1.5), hours=hour)) for hour in range(8))
    (tmp_path / "old.jsonl").write_text("\n".join(lines))
    flags = ["--machine", machine, "--report-units", "imperial"]
    assert "give that too" in cli("analyze", tmp_path / "run.csv", *flags).err
    # 5.85 mm/s rms is 0.230 in/s rms, and 0.326 in/s at the waveform's peak.
    for command, source, tallest in (
        ("analyze", "run.csv", {"in/s": 0.326, "in/s rms": 0.230}),
        ("replay", "old.jsonl", {"": 0.230}),
    ):
        assert cli(command, tmp_path / source, *flags, "--report", tmp_path / "r.html").code == 0
        page = (tmp_path / "r.html").read_text("utf-8")
        text = shown_text(page)
        assert (METRIC.findall(text), bool(re.search(r"add 1\.03\soz", text))) == ([], True)
        figures = [json.loads(one) for one in re.findall(r"data-figure='(.*?)'", page)]
        drawn = {
            one["layout"]["yaxis"]["title"]["text"]: max(one["data"][0]["y"])
            for one in figures
            if "yaxis" in one["layout"]
        }
        assert {unit: drawn[unit] for unit in tallest} == pytest.approx(tallest, rel=0.1)
