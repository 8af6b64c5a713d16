"""What the pages say of known histories, and the console's own routes."""

import html
import json
import re
import tempfile
from datetime import datetime, timedelta

import numpy as np
import pytest
from scipy.io import savemat

from heavyspot.events import PlaneWeight
from heavyspot_service import clock
from heavyspot_service.access import gate
from heavyspot_service.api import analyses
from heavyspot_service.demo.field import SimulatedMachine
from heavyspot_service.demo.plant import STORIES
from heavyspot_service.jobs.fitting import Fitting
from tests import rigs
from tests.rigs import START, bare, fan_x1
from tests.servers import wait_for


def figures(page):
    found = re.findall(r"aria-label=\"([^\"]*)\" data-keep data-figure='([^']*)'", page.text)
    return {html.unescape(title): json.loads(figure) for title, figure in found}


def traces(figure):
    return {trace["name"]: trace for trace in figure["data"]}


def test_an_empty_plant_says_so_on_every_page(site):
    for path, words in {
        "/": "No reading yet",
        "/machines/fan": "heavyspot/v1/fan/reading",
        "/alerts?state=shelved": "No alert matches",
        "/jobs": "No machine has been balanced",
        "/plan": "No machine has a fault",
        "/refused": "No message has been refused",
    }.items():
        assert words in site.get(path).raise_for_status().text
    for path in ("/machines/none", "/jobs/9", "/alerts/9"):
        answer = site.get(path)
        assert (answer.status_code, "Go to the fleet" in answer.text) == (404, True)


@pytest.mark.parametrize("fan_file", [rigs.FAN.replace("G6.3", "G63")], ids=["G63"])
def test_a_doubtful_limit_is_asked_about_on_the_pages(site):
    site.take(*(bare(fan_x1(0.6), hours=hour) for hour in range(4)))
    assert "Is it G6.3" in site.get("/machines/fan").raise_for_status().text
    fleet = wait_for(lambda: "Is it G6.3" in (page := site.get("/").text) and page)
    assert 'data-verdict="undetermined"' in fleet
    assert site.get("/api/v1/alerts?machine=fan").json() == []


def test_the_plots_show_a_known_growth(site):
    site.take(*(bare(fan_x1(0.2 + 0.02 * day), hours=24 * day) for day in range(21)))
    shown = figures(site.get("/machines/fan"))
    trend = traces(shown["Unbalance at each bearing"])
    assert trend["de"]["y"] == pytest.approx(np.arange(20, 61, 2), abs=0.05)
    days = [
        (datetime.fromisoformat(x) - START).total_seconds() / 86_400 for x in trend["forecast"]["x"]
    ]
    assert np.interp(100, trend["forecast"]["y"], days) == pytest.approx(40, abs=0.3)


def test_the_acceptance_region_lies_around_the_baseline(site):
    site.take(*(bare(fan_x1(0.3 if hour < 9 else 0.6), hours=hour) for hour in range(10)))
    shown = figures(site.get("/machines/fan"))
    track = traces(shown["Polar trend of 1X at de-h, mm/s rms"])
    points = {n: np.array(list(map(rigs.at, t["r"], t["theta"]))) for n, t in track.items()}
    assert points["now"][0] == pytest.approx(fan_x1(0.6), rel=0.002)
    # Half a vector's length is the change that counts.
    radii = abs(points["acceptance region"] - points["baseline"])
    assert points["baseline"][0] == pytest.approx(fan_x1(0.3), rel=0.002)
    assert radii == pytest.approx(abs(fan_x1(0.3)) / 2, rel=0.01)
    shown = figures(site.get("/machines/fan/view?view=spectrum"))  # it has sent no waveform
    assert traces(shown["Order peaks at de-h"])["now"]["x"] == [1, 1, None]


def test_a_machine_of_few_facts_names_the_next_one_in_every_state(site):
    unphased = {"de-h": {"unit": "mm/s rms", "x1": {"amp": 1.0}}}
    site.take(bare(1, name="bare", rpm=0))
    assert "The machine is stopped" in site.get("/machines/bare").text
    site.take(*(bare(1, name="bare", hours=hour, channels=unphased) for hour in range(1, 8)))
    page = site.get("/machines/bare")
    assert "<strong>A tach, for unbalance" in page.text
    assert "Start a balancing job" not in page.text
    assert "1X vibration" in figures(page)
    for hour, changes in enumerate(
        (
            {"state": "run-up"},
            {"channels": {"other": unphased["de-h"]}},
            {"channels": {"de-h": {**unphased["de-h"], "quality": ["dead"]}}},
            {"rpm": 0},
        ),
        start=8,
    ):
        site.take(bare(1, name="bare", hours=hour, **changes))
        summary = site.get("/api/v1/machines/bare").json()["assessment"]["summary"]
        assert summary in html.unescape(site.get("/machines/bare").text)


def test_a_forecast_is_not_shown_as_the_time_that_another_fault_leaves(site):
    start = clock.now() - timedelta(days=22)
    history = [
        bare(fan_x1(0.2 + 0.01 * day), time=(start + timedelta(days=day)).isoformat())
        for day in range(22)
    ]
    site.take(*history[:-1])
    assert "90 % sure" in site.get("/machines/fan").text
    history[-1]["channels"]["de-h"]["x2"] = {"amp": 9.0, "phase": 0.0}
    site.take(history[-1])
    assert site.get("/api/v1/machines/fan").json()["assessment"]["forecast"]
    page = site.get("/machines/fan")
    assert "How long this fault can wait is not forecast" in page.text
    assert not any("forecast" in traces(figure) for figure in figures(page).values())


@pytest.mark.parametrize(
    "wanted", ["//a.invalid", "/\\a.invalid", "/\t/a.invalid", "http://a.invalid", "javascript:1"]
)
def test_login_follows_only_a_path_of_this_site(site, wanted):
    for asked, given in ((wanted, "/"), ("/machines/fan", "/machines/fan")):
        answer = site.get("/login", params={"next": asked}, follow_redirects=False)
        assert answer.headers["location"] == given


def test_the_rotation_is_kept_as_seen_from_the_drive_end(site):
    path = "/api/v1/machines/fan/rotation"
    assert site.get(path).json() is None
    for side, kept in (("drive-end", "clockwise"), ("non-drive-end", "anticlockwise")):
        site.put(path, json={"seen_from": side, "turns": "clockwise"}).raise_for_status()
        assert site.get(path).json() == {"seen_from": "drive-end", "turns": kept}
    assert site.put(path, json={"turns": "clockwise"}).status_code == 422
    assert site.get("/api/v1/machines/bare/rotation").json() is None


def test_an_unchanged_script_is_not_sent_again(site):
    tag = site.get("/static/live.js").headers["etag"]
    assert site.get("/static/live.js", headers={"if-none-match": tag}).status_code == 304
    assert site.get("/static/forms.js", headers={"if-none-match": tag}).status_code == 200
    assert site.get("/static/pages.py").status_code == 404


def test_uploads_are_bounded_and_leave_nothing_behind(site, tmp_path, monkeypatch):
    scratch = tmp_path / "scratch"
    scratch.mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))

    def upload(content, **query):
        return site.post("/api/v1/analyses", params={"machine": "fan", **query}, content=content)

    savemat(tmp_path / "two.mat", {"a": np.ones((9, 1))})
    answer = upload((tmp_path / "two.mat").read_bytes(), name="C:\\runs\\two.mat", part="b")
    assert answer.status_code == 400
    assert answer.json()["detail"].startswith("two.mat")
    assert str(scratch) not in answer.text
    assert upload(b"1", machine="none").status_code == 404
    assert upload(b"1", name="a.csv", part="b").status_code == 400
    monkeypatch.setattr(gate, "MAX_UPLOAD_BYTES", 100)
    assert upload(iter([bytes(60)] * 2)).status_code == 413
    with analyses._one_at_a_time:
        assert upload(b"1").status_code == 429
    monkeypatch.setattr(analyses, "ANALYSIS_S", 0.001)
    assert "takes over 0.001 s" in upload(b"1").json()["detail"]
    assert list(scratch.iterdir()) == []


def test_an_upload_gives_what_the_command_gives(site, cli, tmp_path):
    turns = rigs.turns_of(1480, rate_hz=2560)
    rows = np.transpose([np.arange(len(turns)) / 2560, rigs.velocity_tones(turns, {1: 0.05})])
    path = tmp_path / "run.csv"
    np.savetxt(path, rows, fmt="%.8f", delimiter=",", header="time,de-h", comments="")
    machine_file = site.service.plant.folder / "timed.toml"
    machine_file.write_text(rigs.FAN + "[acquisition]\nsample_rate_hz = 2560\n")
    site.service.plant.reload(site.service.database)
    query = {"machine": "timed", "name": "run.csv"}
    answer = site.post("/api/v1/analyses", params=query, content=path.read_bytes()).json()
    printed = cli("analyze", path, "--machine", machine_file, "--json").json()
    assert answer["reading"]["channels"] == printed["reading"]["channels"]
    assert answer["assessment"]["summary"] == printed["assessment"]["summary"]
    assert site.get("/api/v1/machines/timed").json()["readings"] == 0


def test_in_the_demo_a_jobs_weights_replace_its_own_and_add_to_earlier_ones():
    fan = SimulatedMachine(STORIES[1], rigs.machine(), seed=0, now=START)
    east, north = ([PlaneWeight(plane="left", mass_g=2, angle=a, radius_mm=50)] for a in (0, 90))
    for job, before, after, slip, total in (
        (1, [], east, None, 100),
        (1, east, north, "left-on", 100 + 100j),
        (1, north, east, "triple", 300),
        (2, [], north, "mirrored", 300 - 100j),
        (2, north, north + east, None, 400 - 100j),
        (2, north + east, [], None, 300),
    ):
        fan.fit(Fitting("fan", job, ["left"], before, after, slip))
        assert fan.added_gmm == {"left": pytest.approx(total)}
