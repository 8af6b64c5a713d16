"""Setting a plant up in Chromium, with no text editor."""

import json
import re
import subprocess
import tomllib
from contextlib import ExitStack, contextmanager
from datetime import datetime, timedelta

import numpy as np
from playwright.sync_api import expect

from tests import rigs
from tests.servers import HEAVYSPOT, Served, free_port, mqtt_client, process, wait_for
from tests.services.console.conftest import visiting
from tests.services.console.test_browser import PHONE, TAG, overflows, refreshed


def recording(path):
    turns = rigs.turns_of(1480, seconds=3, rate_hz=4000)
    shake = rigs.velocity_tones(turns, {1: 1.1}) + np.random.default_rng(1).normal(0, 0.05, 12_000)
    columns = np.c_[np.arange(12_000) / 4000, shake, rigs.pulses(turns)]
    np.savetxt(path, columns, delimiter=",", header="time,de-h,tach", comments="")
    return path


def test_from_an_empty_folder_to_a_verdict_takes_one_command_and_the_browser(browser, tmp_path):
    empty, http, mqtt = tmp_path / "empty", free_port(), free_port()
    empty.mkdir()
    command = [*HEAVYSPOT, "serve", "--http", http, "--mqtt-listen", mqtt]
    with process(command, cwd=empty, stdout=subprocess.DEVNULL) as child:
        served = Served(child, http, mqtt)
        with served.http, visiting(browser, served.url) as visit, ExitStack() as later:
            wait_for(served.healthy)
            gateway = later.enter_context(mqtt_client(mqtt))
            page = visit("/", role=None)
            page.get_by_role("link", name="Add your first machine").click()
            form = page.locator("#recorded")
            form.locator("[type=file]").set_input_files(recording(tmp_path / "Fan 7.csv"))
            form.get_by_label("Unit of samples").select_option("mm/s")
            form.get_by_label("Your name").fill("the fitter")
            form.get_by_role("button", name="Add the machine").click()
            expect(page.locator("#answer")).to_contain_text(re.compile(r"Healthy.*1\.1 mm/s", re.S))
            assert (empty / "plant" / "fan-7.toml").exists()
            assert served.get("machines/fan-7/waveforms/latest")["sample_rate_hz"] == 4000

            page.goto("/setup")
            page.get_by_role("link", name="ifm-vvb").click()
            fields = {"Name *": "Dryer", "speed": "1480", "Address": served.broker, "topic": "ifm"}
            for label, text in fields.items():
                page.get_by_label(label).fill(text)
            page.get_by_role("button", name="Add the machine").click()
            expect(page.locator("#empty")).to_contain_text("This service is reading its device")
            frame = {"code": 200, "data": "000CFC00 0020FF00 0014FF00 00FAFF00 0021FF00"}
            frame["data"] = frame["data"].replace(" ", "")
            sent = {"data": {"payload": {"/iolinkmaster/port[1]/iolinkdevice/pdin": frame}}}

            def heard():
                gateway.publish("ifm", json.dumps(sent))
                return served.get("machines/dryer")["readings"]

            wait_for(heard)
            refreshed(page)
            expect(page.locator("#answer")).to_contain_text(re.compile(r"Healthy.*1\.2 mm/s", re.S))


def test_a_machine_is_made_edited_and_given_a_window_on_a_phone(visit_site, site):
    path = site.service.plant.folder / "kiln-fan.toml"
    page = visit_site("/setup", expected=["412"], timezone_id="Asia/Tokyo", **PHONE)
    assert overflows(page) == []
    page.get_by_role("link", name="Overhung fan").click()
    fields = {"Name *": "Kiln fan", "Area": TAG, "speed": "990", "Far bearing": "400"}
    for label, text in {**fields, "Wheel at": "600", "Your name": "the fitter"}.items():
        page.get_by_label(label).fill(text)
    page.get_by_role("button", name="Add the machine").click()

    def place(part):
        return page.locator(f"[data-part={part}]")

    expect(place("nde")).to_have_attribute("transform", "translate(250.0 104)")
    assert overflows(page) == []
    made, save = path.read_text(), page.get_by_role("button", name="Save", exact=True)
    page.get_by_role("group", name="plane wheel").get_by_label("Position").fill("800")
    expect(place("nde")).to_have_attribute("transform", "translate(200.0 104)")
    page.get_by_label("Rotor's mass").fill("1,200")
    save.click()
    expect(page.locator("#editor .outcome")).to_contain_text("decimal point")
    page.get_by_label("Rotor's mass").fill("120")
    page.get_by_role("group", name="channel de-a").get_by_role("button").click()
    page.get_by_role("button", name="Add a plane").click()
    page.get_by_label("The plane's name").fill("back")
    page.get_by_role("group", name="plane new").get_by_label("Weights at hand").fill("2, 5.5")
    assert path.read_text() == made
    save.click()
    expect(page.locator("#edits")).to_contain_text("the fitter changed rotor.mass_kg")
    saved = tomllib.loads(path.read_text())
    assert saved["planes"] == {"wheel": {"position_mm": 800}, "back": {"weights_g": [2, 5.5]}}
    assert (list(saved["channels"]), saved["area"]) == (["de-h", "nde-h"], TAG)
    assert re.findall("#.*", path.read_text()) == re.findall("#.*", made)
    page.get_by_role("button", name="Undo").click()
    expect(page.locator("#edits")).to_contain_text("made the file")
    assert path.read_text() == made

    path.write_text(f"{made}# by hand\n")
    previews, wheel = [], page.get_by_role("group", name="plane wheel").get_by_label("Position")
    page.route("**/preview", lambda route: previews.append(route), times=1)
    wheel.fill("800")
    save.click()
    refusal = page.locator("#editor .outcome")
    wait_for(lambda: "was changed meanwhile" in refusal.inner_text() and previews)
    previews[0].continue_()
    expect(place("nde")).to_have_attribute("transform", "translate(200.0 104)")
    expect(refusal).to_contain_text("was changed meanwhile")  # it outlasts a late preview
    wheel.fill("600")

    page.goto("/plan")
    day = f"{datetime.now().astimezone() + timedelta(days=9):%Y-%m-%d}"
    page.locator("#window select").select_option(TAG)
    page.get_by_label("From, in your time").fill(f"{day}T15:00")
    page.get_by_role("button", name="Enter the window").click()
    expect(page.locator("#windows .need")).to_contain_text(f"{day} 15:00")
    assert f"start = {day}T06:00:00Z" in path.read_text()
    assert overflows(page) == []
    page.get_by_role("button", name="Remove").click()
    expect(page.locator("#windows")).to_contain_text("None is planned")
    assert path.read_text() == f"{made}# by hand\n"


def test_missing_coefficients_are_offered_as_a_step(visit_site, site):
    site.put("/api/v1/machines/fan/file", content=rigs.FAN.partition("[[")[0]).raise_for_status()
    site.take(rigs.bare(rigs.fan_x1(0.5)))
    assert "[[influence]]" not in site.get("/machines/fan").text
    page = visit_site("/machines/fan")
    page.get_by_role("button", name="Measure them with trial runs").click()
    page.locator("#missing").get_by_label("Your name").fill("the fitter")
    page.keyboard.press("Enter")
    expect(page).to_have_url(re.compile("/jobs/1$"))


@contextmanager
def without_scripts(page, path):
    """Open a page that shows at once, as in Firefox, and gets its modules when the block ends."""
    held = []

    def unblock(route):
        route.fulfill(response=(got := route.fetch()), body=got.text().replace("blocking=", "x="))

    page.route("**/console.js", lambda route: held.append(route), times=1)
    page.route(f"**{path}", unblock, times=1)
    page.goto(path, wait_until="commit")
    wait_for(lambda: page.evaluate("document.readyState") == "interactive" and held)
    yield
    assert page.url.endswith(path)
    held[0].continue_()


def test_what_is_done_before_the_scripts_have_come_is_kept(visit_site, site, tmp_path):
    page = visit_site("/setup")
    template = page.get_by_role("link", name="Overhung fan").get_attribute("href")
    add = page.get_by_role("button", name="Add the machine")
    with without_scripts(page, "/setup"):
        form = page.locator("#recorded")
        form.get_by_label("Your name").fill("the fitter")
        form.locator("[type=file]").set_input_files(recording(tmp_path / "Fan 8.csv"))
        form.get_by_label("Unit of samples").select_option("mm/s")
        add.click()
    expect(page.locator("h1")).to_have_text("fan-8")

    with without_scripts(page, template):
        fields = {"Name *": "Kiln fan", "speed": "990", "Far bearing": "400", "Wheel at": "600"}
        for label, text in fields.items():
            page.get_by_label(label).fill(text)
        add.dblclick()
        page.get_by_label("Your name").focus()
    expect(page.locator("#edits")).to_contain_text("the fitter made the file")
    made = {path.stem for path in site.service.plant.folder.glob("*.toml")}
    assert made == {"fan", "bare", "fan-8", "kiln-fan"}

    with without_scripts(page, "/"):
        page.get_by_label("Search").fill("kiln")
        page.keyboard.press("Enter")
    expect(page.locator("#fleet tbody th a")).to_have_text(["Kiln fan"])
