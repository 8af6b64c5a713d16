"""The console in Chromium, against the running demo. Each test changes machines of its own."""

import math
import os
import re
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from playwright.sync_api import expect

from tests import rigs
from tests.servers import mqtt_client, wait_for

PHONE = {"viewport": {"width": 360, "height": 740}, "has_touch": True}
TAG = "<script>alert(1)</script><img src=x onerror=alert(2)>"
PLOTS_DRAWN = """() => [...document.querySelectorAll(".plot")].every(plot => {
  const { top, height } = plot.getBoundingClientRect();
  return !height || top > innerHeight || top < -height || plot.querySelector(".main-svg");
})"""
STICKING_OUT = """() => document.documentElement.scrollWidth <= innerWidth ? [] :
  [document.body, ...document.querySelectorAll("body *")]
    .filter(one => one === document.body || one.getBoundingClientRect().right > innerWidth)
    .map(one => one.cloneNode().outerHTML.slice(0, 80)).slice(0, 8)"""
PAGES = {
    "/": "Fleet",
    "/machines/exhaust-fan": "Exhaust fan 2",
    "/jobs": "Balancing jobs",
    "/jobs/1": "Balancing Exhaust fan 2",
    "/plan": "Plan",
    "/alerts": "Alerts",
    "/alerts/1": "Alert 1",
    "/refused": "Refused",
    "/analyse": "Analyse a recording",
    "/setup": "Set-up",
    "/setup/machines/exhaust-fan": "Exhaust fan 2",
}


def add_machine(demo, name, text):
    draft = demo.plant / ".draft"
    draft.write_text(text, encoding="utf-8")
    draft.rename(demo.plant / f"{name}.toml")
    wait_for(lambda: name in [line["id"] for line in demo.served.get("machines")])


def send(demo, name, utilisation):
    now = datetime.now(UTC).isoformat()
    demo.served.publish(rigs.bare(rigs.fan_x1(utilisation), name=name, time=now))


def refreshed(page):
    """Wait until a fresh copy has been merged into the page, which drops a foreign attribute."""
    page.locator("main").evaluate("main => main.setAttribute('data-stale', '')")
    page.evaluate("dispatchEvent(new Event('online'))")
    expect(page.locator("main[data-stale]")).to_have_count(0)


def drawn(plot):
    plot.scroll_into_view_if_needed()
    expect(plot.locator(".main-svg").first).to_be_visible()
    return plot


def overflows(page):
    """Return what sticks out of the screen, once the plots in sight are drawn.

    A page with a plot is still changing when its heading shows, the more so under load.
    """
    page.wait_for_load_state()
    wait_for(lambda: page.evaluate(PLOTS_DRAWN))
    return page.evaluate(STICKING_OUT)


def start_job(page):
    page.get_by_role("button", name="Start a balancing job").click()
    expect(page.locator("#start").get_by_label("Your name")).to_be_focused()
    page.keyboard.type("the fitter")
    page.get_by_role("button", name="Start a balancing job").click()


def centre(locator):
    box = locator.bounding_box()
    return complex(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)


def test_every_page_fits_a_phone_and_gives_a_viewer_no_control_that_would_be_refused(visit):
    page = visit("/", role="viewer", **PHONE)
    for path, heading in PAGES.items():
        page.goto(path)
        expect(page.locator("h1")).to_have_text(heading)
        assert not overflows(page), path
        forms = page.locator("form[method=post]").evaluate_all("all => all.map(form => form.id)")
        assert set(forms) <= {"logout", "upload"}, path
        fields = page.locator("input, select")
        assert fields.evaluate_all("all => all.every(field => field.labels.length)"), path
    file = "/api/v1/machines/exhaust-fan/file"
    assert page.request.put(file, data=page.request.get(file).body()).status == 403


def test_login_leads_back_and_an_ended_session_shows(visit, demo):
    page = visit("/plan", role=None, expected=["401"])
    page.get_by_label("Token").fill("not-the-token")
    page.keyboard.press("Enter")
    expect(page.get_by_role("status")).to_contain_text("not known here")
    page.get_by_label("Token").fill(demo.tokens["operator"])
    page.keyboard.press("Enter")
    expect(page.locator("h1")).to_have_text("Plan")
    page.get_by_role("button", name="Log out").click()
    expect(page.locator("h1")).to_have_text("Log in")

    page.goto("/login?next=//elsewhere.invalid/")
    page.get_by_label("Token").fill(demo.tokens["viewer"])
    page.keyboard.press("Enter")
    expect(page.locator("h1")).to_have_text("Fleet")
    page.context.clear_cookies()
    expect(page.get_by_role("alert")).to_contain_text("Your session has ended")


def test_the_fleet_ranks_and_filters_and_works_from_the_keyboard(visit):
    page = visit("/")
    names = page.locator("#fleet tbody th a")
    order = names.all_inner_texts()
    assert order.index("Mill motor 3") < order.index("Exhaust fan 2") < order.index("Feed pump 1")
    expect(page.locator("#machine-exhaust-fan")).to_contain_text(
        re.compile(r"\d+% of limit\s*\d+ days.*\d+ s", re.S)
    )
    page.get_by_label("Area").select_option("Mill")
    expect(names).to_have_text([n for n in order if n in ("Mill motor 3", "Conveyor drive 5")])

    page.reload()
    for key in ("Tab", "Enter", "Tab"):  # the skip link, then the first control
        page.keyboard.press(key)
    expect(page.get_by_label("Search")).to_be_focused()
    page.keyboard.type("outer racex")
    expect(page.locator("#empty")).to_contain_text("No machine matches")
    page.keyboard.press("Backspace")
    expect(names).to_have_text(["Conveyor drive 5"])
    for key in ("Tab", "Tab", "Enter"):
        page.keyboard.press(key)
    expect(page.locator("h1")).to_have_text("Conveyor drive 5")
    page.locator("summary", has_text="Evidence").first.press("Enter")
    expect(page.get_by_text("the BPFO (outer race) of bearing de").first).to_be_visible()


def test_a_machine_goes_from_waiting_to_the_top_without_a_reload_or_a_lost_focus(visit, demo):
    add_machine(demo, "late", rigs.FAN.replace("Fan 7", "Zulu fan"))
    page = visit("/machines/late")
    expect(page.locator("#empty")).to_contain_text("No reading yet")
    page.goto("/?q=fan")
    row = page.locator("#machine-late")
    expect(row).to_contain_text("No reading yet")
    row.get_by_role("link").focus()
    send(demo, "late", 0.3)
    expect(page.locator("#fleet tbody tr").last).to_contain_text("30% of limit")
    send(demo, "late", 1.6)
    expect(page.locator("#machine-late.act ~ #machine-exhaust-fan")).to_be_visible()
    expect(row).to_contain_text("160% of limit")
    expect(row.get_by_role("link")).to_be_focused()


def test_a_lost_connection_shows_and_heals(visit):
    page = visit("/alerts", expected=["ERR_INTERNET_DISCONNECTED"])
    # By its id, since a new alert may take the first place.
    form = page.locator(f"#{page.locator('.alert form').first.get_attribute('id')}")
    form.get_by_label("Note").fill("half a thought")
    form.get_by_label("Your name").fill("the fitter")
    page.context.set_offline(True)
    expect(page.get_by_role("alert")).to_contain_text("No connection to the service")
    form.get_by_role("button", name="Shelve", exact=True).click()
    expect(form.get_by_role("status")).to_contain_text("No answer came")
    page.context.set_offline(False)
    expect(page.get_by_role("alert")).to_be_hidden()
    expect(form.get_by_label("Note")).to_have_value("half a thought")


def test_names_stay_text_and_a_silent_machine_shows_as_offline(visit, demo):
    name = "o'dd\"<b?%é&"
    text = rigs.FAN.replace('"Fan 7"', f'"{TAG}"\narea = "{TAG}"\noffline_after_s = 1')
    for known in ("[planes.left]", '"left"'):
        text = text.replace(known, known.replace('"', "").replace("left", f'"{TAG}"'))
    add_machine(demo, name, text)
    send(demo, name, 1.5)
    with mqtt_client(demo.served.mqtt_port) as client:
        client.publish("heavyspot/v1/x/reading", TAG, 1).wait_for_publish(30)

    page = visit("/", **PHONE)
    page.get_by_label("Area").select_option(TAG)
    expect(page.locator("#fleet tbody tr")).to_have_count(1)
    expect(page.locator("#fleet tbody tr")).to_contain_text("Offline")
    page.get_by_role("link", name=TAG).click()
    expect(page.locator("h1")).to_have_text(TAG)
    expect(page.locator("#offline")).to_contain_text("may no longer be true")
    drawn(page.locator("#trend"))

    # Until someone says which way it turns, nothing is drawn.
    page.get_by_text("Where the weights would go").click()
    expect(page.locator("svg.face")).to_have_count(0)
    page.get_by_label("Seen from the").select_option("non-drive end")
    page.get_by_label("the rotor turns").select_option("clockwise")
    page.get_by_role("button", name="Save the rotation").click()
    face = page.locator("svg.face:visible")
    expect(face).to_contain_text(re.compile("Seen from the drive end.*turns anticlockwise", re.S))
    assert not overflows(page)

    start_job(page)
    expect(page.locator("h1")).to_have_text(f"Balancing {TAG}")
    for path in ("/jobs", "/plan", "/analyse", "/refused"):
        page.goto(path)
        expect(page.locator("main")).to_contain_text(TAG)
        assert page.locator("main img, main script").count() == 0
    expect(page.locator("#messages summary").first).to_contain_text("JSON")


def test_a_machines_plots(visit):
    page = visit("/machines/exhaust-fan")
    trend = drawn(page.locator("#trend"))
    for words in ("limit", "trimmed", "forecast", "90 % band"):
        expect(trend.locator("svg").get_by_text(words, exact=True)).to_be_visible()
    expect(drawn(page.locator("#track")).locator(".js-fill")).to_have_count(1)
    expect(page.locator("#history")).to_contain_text("Trimmed: 5 g at 270°")
    page.get_by_role("button", name="Polar and Bode").click()
    page.locator("#view").get_by_label("Channel").select_option("nde-h")
    expect(page.locator("#view h3")).to_have_text(re.compile("Polar trend of 1X at nde-h"))

    page.goto("/machines/feed-pump#view=vector")
    # 45 kg on two mounts of 0.36 N/µm bounces at 1,208 rpm.
    expect(drawn(page.locator("#view figure").nth(1))).to_contain_text(
        re.compile(r"resonance (11[89]|12[0-4])\d rpm")
    )


def test_a_bearing_verdict_is_checked_from_its_trend_to_its_envelope(visit, demo):
    page = visit("/machines/conveyor-drive", timezone_id="Asia/Tokyo")
    lead = drawn(page.locator("#trend"))
    expect(lead).to_contain_text(re.compile("Broadband acceleration at de-h.*finding began", re.S))
    said = page.locator("details[id^=finding] time").first.text_content()
    assert lead.locator(".plot").evaluate("plot => plot.layout.shapes.at(-1).x0").startswith(said)
    since = demo.served.get("machines/conveyor-drive")["assessment"]["findings"][0]["since"]
    assert said == f"{datetime.fromisoformat(since) + timedelta(hours=9):%Y-%m-%d %H:%M}"

    page.get_by_role("button", name="Trends").click()
    trends = drawn(page.locator("#view figure"))
    expect(trends).to_contain_text(re.compile("Verdict.*Speed.*Kurtosis.*BPFO", re.S))
    level = trends.locator(".subplot.x3y3 .js-line").first
    level.scroll_into_view_if_needed()
    page.mouse.click(centre(level).real, centre(level).imag)
    expect(page.locator("#view h3")).to_have_text("Spectrum at de-h")
    expect(page.get_by_label("Taken")).not_to_have_value("")

    page.get_by_label("Taken").select_option("Latest")
    page.get_by_role("button", name="Envelope").click()
    page.get_by_label("Frequency in").select_option("Orders")
    plot = drawn(page.locator("#view figure"))
    expect(plot).to_contain_text("order (1X")
    expect(page.locator(".peaks tr").nth(1)).to_contain_text(re.compile(r"3\.[56]\dX.*BPFO"))
    page.locator("[data-peak]").first.click()

    def cursors():
        return plot.locator(".plot").evaluate("plot => plot.data.at(-1).x")

    wait_for(lambda: cursors() == pytest.approx(3.585 * np.arange(1, 5), rel=0.01))
    page.get_by_role("combobox", name="Cursor").select_option("Sidebands")
    wait_for(lambda: len(at := cursors()) > 1 and np.diff(at) == pytest.approx(1))
    with page.expect_download() as download:
        page.get_by_role("link", name="WAV").click()
    assert download.value.path().read_bytes().startswith(b"RIFF")

    taken = page.get_by_label("Taken").locator("option")
    before = taken.count()
    page.get_by_role("button", name="Take a waveform now").click()
    expect(taken).not_to_have_count(before)
    page.set_viewport_size(PHONE["viewport"])
    page.reload()
    expect(page.get_by_label("Frequency in")).to_have_value("orders")
    for view in ("Waveform", "Waterfall", "Orbit", "Trends"):
        page.get_by_role("button", name=view, exact=True).click()
        expect(page.locator("#view h3")).to_contain_text(view)
        drawn(page.locator("#view figure"))
        assert not overflows(page), view


def test_alerts_are_acknowledged_and_shelved_while_the_page_updates(visit, demo):
    page = visit("/alerts")
    card = page.locator(".alert", has_text="Conveyor drive 5").first
    card = page.locator(f"#{card.get_attribute('id')}")
    card.get_by_text("Evidence").click()
    card.get_by_label("Your name").fill("the planner")
    card.get_by_label("Note").click()
    page.keyboard.type("bearing or")
    refreshed(page)
    page.keyboard.type("dered <b>")
    expect(card.locator("details")).to_have_attribute("open", "")
    page.keyboard.press("Enter")
    expect(card).to_have_attribute("data-state", "acknowledged")
    expect(card.locator("q")).to_have_text("bearing ordered <b>")

    card.get_by_label("Note").fill("until it comes")
    card.get_by_label("Shelve for").select_option("1 week")
    card.get_by_role("button", name="Shelve").click()
    expect(card).to_have_attribute("data-state", "shelved")
    (shelved,) = demo.served.get("alerts?state=shelved")
    left = datetime.fromisoformat(shelved["shelved_until"]) - datetime.now(UTC)
    assert left.total_seconds() == pytest.approx(7 * 86_400, abs=3600)
    card.get_by_role("button", name="Unshelve").click()
    expect(card).to_have_attribute("data-state", "raised")
    card.get_by_role("link", name="history").click()
    expect(page.locator("#history li")).to_contain_text(
        [
            "Unshelved by the planner",
            "Shelved by the planner until it comes",
            "Acknowledged by the planner bearing ordered",
            "Raised",
        ]
    )


def test_a_baseline_is_reset_and_the_plan_exported(visit, demo):
    page = visit("/machines/feed-pump")
    page.locator("#baseline summary").click()
    page.locator("#reset").get_by_label("What was done").fill("new impeller")
    page.locator("#reset").get_by_label("Your name").fill("the fitter")
    page.get_by_label("The machine is sound").check()
    page.get_by_role("button", name="Reset the baseline").click()
    expect(page.locator("#history li").first).to_contain_text("reset, by the fitter new impeller")

    page.goto("/plan")
    lane = page.locator("#lane-exhaust-fan")
    stop, limit = (centre(lane.locator(part)).real for part in (".chosen", ".limit"))
    assert centre(lane.locator(".stop").first).real < stop < limit
    (entry,) = (e for e in demo.served.get("plan")["entries"] if e["machine"] == "exhaust-fan")
    assert entry["window"]["start"] < entry["forecast"]["limit_at"]
    for link in ("Export CSV", "Calendar"):
        with page.expect_download() as download:
            page.get_by_role("link", name=link).click()
        assert "Exhaust fan 2" in download.value.path().read_text("utf-8")


def test_a_dropped_recording_is_analysed(visit, demo, tmp_path):
    acquisition = '[acquisition]\nsample_rate_hz = 2560\ntach = "key"\n'
    add_machine(demo, "walk", rigs.FAN.replace('"g"', '"mm/s"') + acquisition)
    turns = rigs.turns_of(1480, rate_hz=2560)
    columns = [rigs.velocity_tones(turns, {1: rigs.fan_x1(1.5)}), rigs.pulses(turns)]
    text = "de-h,key\n" + "".join(f"{a:.4f},{b}\n" for a, b in np.transpose(columns))
    page = visit("/analyse?machine=walk", role="viewer", expected=["400"])

    with (tmp_path / "huge.csv").open("wb") as huge:
        huge.truncate(50_000_001)
    for path, why in (
        ("huge.csv", "over the limit of 50 MB"),
        ("empty.csv", "empty.csv: is empty"),
    ):
        (tmp_path / path).touch()
        page.locator("[type=file]").set_input_files(tmp_path / path)
        page.get_by_role("button", name="Analyse").click()
        expect(page.get_by_role("status")).to_contain_text(why)

    files = page.evaluate_handle(
        "text => { const d = new DataTransfer(); d.items.add(new File([text], 'run.csv')); "
        "return d }",
        text,
    )
    page.locator(".drop").dispatch_event("drop", {"dataTransfer": files})
    expect(page.locator("#analysis .sentence")).to_contain_text("1.5 times the G6.3 limit")
    refreshed(page)
    expect(drawn(page.locator("#analysis figure").first)).to_contain_text("Spectrum at de-h")
    expect(page.locator("#keep")).to_have_count(0)

    page = visit("/analyse?machine=walk")
    (tmp_path / "run.csv").write_text(text)
    os.utime(tmp_path / "run.csv", (rigs.START.timestamp(),) * 2)
    page.locator("[type=file]").set_input_files(tmp_path / "run.csv")
    page.get_by_role("button", name="Analyse").click()
    page.get_by_role("button", name="Keep this recording").click()
    expect(page.locator("h1")).to_have_text("Fan 7")
    (kept,) = demo.served.get("machines/walk/waveforms")
    assert (kept["reason"], kept["time"]) == ("upload", "2026-03-01T00:00:00Z")
    assert demo.served.get("machines/walk")["readings"] == 1


def test_a_job_on_a_misaligned_machine_advises_nothing_until_it_is_overruled(visit, demo):
    page = visit("/machines/mill-motor", **PHONE)
    start_job(page)
    expect(page.locator("#step[data-step=blocked]")).to_contain_text("misalignment")
    expect(page.locator(".weight.fit")).to_have_count(0)
    page.get_by_text("Overrule the objection").click()
    page.get_by_label("Why you overrule it").fill("Aligned last night.")
    page.get_by_role("button", name="Overrule", exact=True).click()
    expect(page.locator("#step q")).to_have_text("Aligned last night.")
    expect(page.locator("#step")).to_contain_text(re.compile("Overruled .* by the fitter"))
    assert not overflows(page)
    job = f"jobs/{page.url.rpartition('/')[2]}"
    assert demo.served.get(job)["objections"] == []
    demo.served.http.post(f"/api/v1/{job}/abandon").raise_for_status()


def bearing_on_screen(face, part):
    """Degrees clockwise from the tach mark, as the browser has laid the drawing out."""
    shaft = centre(face.locator(".shaft"))
    turn = (centre(part) - shaft) / (centre(face.locator(".tach")) - shaft)
    return math.degrees(np.angle(turn)) % 360


def test_a_whole_job_with_a_wrong_first_try_and_a_slip(visit, demo):
    page = visit("/machines/cooling-fan", expected=["409", "428"], **PHONE)
    start_job(page)
    form = page.locator("form.fit")
    expect(form).to_be_visible()
    assert not overflows(page)
    job = f"jobs/{page.url.rpartition('/')[2]}"
    watching = visit(page.url, role="viewer")
    expect(watching.locator("svg.face:visible")).to_have_count(2)
    expect(watching.locator("main form")).to_have_count(0)
    watching.close()
    advised = demo.served.get(job)["advice"]["weights"]
    main = max((w for w in advised if w["plane"] == "left"), key=lambda w: w["mass_g"])
    hole = round(main["angle"] / 30) + 1
    left = page.locator("section[data-plane=left]")
    expect(left).to_contain_text(f"Fit: {main['mass_g']:g} g in hole {hole}, at {main['angle']:g}°")

    face = left.locator("svg.face:visible")
    weight = face.locator(f".weight[data-angle='{main['angle']}'] circle")
    for side, sense, sign in (
        ("drive end", "clockwise", -1),
        ("non-drive end", "anticlockwise", 1),
    ):
        page.get_by_role("radio", name=side, exact=True).check()
        refreshed(page)
        expect(face).to_contain_text(re.compile(f"Seen from the {side}.*turns {sense}", re.S))
        for part in (weight, face.get_by_text(str(hole), exact=True)):
            assert bearing_on_screen(face, part) == pytest.approx(sign * main["angle"] % 360, abs=2)
        head, shaft = (bearing_on_screen(face, face.locator(p)) for p in (".arrowhead", ".arrow"))
        assert (head > shaft) == (sense == "clockwise")
    page.reload()
    expect(face).to_contain_text("Seen from the non-drive end")

    # One weight, on the wrong side of the tach mark. Typing outlasts an update.
    while form.get_by_role("button", name="Delete").count():
        form.get_by_role("button", name="Delete").first.click()
    form.get_by_role("button", name="Add a weight").first.click()
    page.keyboard.type("2")
    refreshed(page)
    page.keyboard.type("0")
    form.get_by_label("Hole").select_option(label="11")
    expect(form.get_by_label("Angle, °")).to_have_value("300")
    form.get_by_role("button", name="These weights are on").click()
    expect(form.get_by_role("status")).to_contain_text("far from the advice")
    assert len(demo.served.get(job)["runs"]) == 1
    form.get_by_label("I have checked the rotor").check()
    form.get_by_role("button", name="These weights are on").click()
    expect(page.locator("#step[data-step=refine]")).to_be_visible()
    expect(page.locator("#vectors .dial")).to_have_count(4)
    expect(page.locator("#finish")).to_have_count(0)
    first, second = demo.served.get(job)["runs"]
    assert [(w["mass_g"], w["angle"]) for w in second["weights"]] == [(20, 300)]
    # A weight at 200 mm of 900 puts seven ninths of itself on the first bearing.
    before, after = (run["unbalance"]["planes"]["de"] for run in (first, second))
    moved = rigs.at(after["gmm"], after["angle"]) - rigs.at(before["gmm"], before["angle"])
    assert moved == pytest.approx(rigs.at(20 * 250 * 7 / 9, 300), rel=0.05)

    # Now the record is right, and the crew is wrong.
    form.get_by_label("the crew really").select_option("fits three times the mass")
    form.get_by_role("button", name="These weights are on").click()
    expect(page.locator("#step[data-step=stop]")).to_contain_text("clearly worse than predicted")
    assert not overflows(page)
    page.locator(".slip", has_text="In run 3, each mass was 3 times").get_by_role("button").click()
    while (step := demo.served.get(job)["step"]) != "done":
        if step in ("trial", "correct", "refine"):
            runs = len(demo.served.get(job)["runs"])
            expect(page.locator(f"#step[data-step={step}][data-run='{runs}']")).to_be_visible()
            form.get_by_role("button", name="These weights are on").click()
            expect(page.locator("#step")).to_have_attribute("data-run", str(runs + 1))
        wait_for(lambda: demo.served.get(job)["step"] not in ("measure", "stop"), timeout_s=120)
    expect(page.locator("#step[data-step=done]")).to_contain_text("Accepted.")
    page.get_by_role("link", name="Open the card").click()
    expect(page.locator("h1")).to_contain_text("Balancing card")

    page.goto("/machines/cooling-fan")
    expect(page.locator(".sentence")).to_contain_text("Healthy")
    expect(drawn(page.locator("#trend"))).to_contain_text("trimmed")

    # The next job finds those weights on.
    page.get_by_text("Start a job with trial runs").click()
    page.get_by_label("Make trial runs").check()
    page.get_by_role("button", name="Start with these options").click()
    # So smooth a machine may be too noisy to count as steady, and the run is then taken by hand.
    expect(page.get_by_text("5 of 5 steady").or_(form)).to_be_visible()
    page.wait_for_load_state()
    page.evaluate("document.querySelector('#take button')?.click()")
    expect(page.locator("[aria-current=step]")).to_have_text("Trial runs")
    expect(left).to_contain_text("Already there")
    form.get_by_role("button", name="These weights are on").click()
    expect(page.locator("#step")).to_have_attribute("data-run", "2")
    page.get_by_text("Abandon the job").click()
    page.get_by_label("The job's weights").select_option("have been taken off")
    page.get_by_role("button", name="Abandon").click()
    expect(page.locator("#step")).to_contain_text("the rotor is as it was before")
