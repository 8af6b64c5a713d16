"""The console's heaviest pages, over HTTP and in Chromium: python -m benchmarks.console

A running service has 1,000 machines. Two have a year of hourly readings: one with a growing
unbalance and a full budget of waveforms, and one with a failing bearing. Each page is compared
with the API call that gives the same machines or samples as JSON.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import shutil
import time
from datetime import timedelta
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import httpx
import numpy as np
from playwright.sync_api import sync_playwright

from heavyspot.basics.vectors import angle_deg
from heavyspot.reading import Vector
from heavyspot.waveform import pack
from heavyspot_edge.measure import measure, window_s
from heavyspot_edge.reporting.waveforms import waveform_of
from heavyspot_edge.simulator import Condition
from heavyspot_service import clock
from heavyspot_service.access.listening import parse_endpoint
from heavyspot_service.assessor.headline import machine_lines
from heavyspot_service.demo.plant import STORIES, write_machine
from heavyspot_service.service import Options, Service
from heavyspot_service.store.indicators import unsummed
from heavyspot_service.store.readings import Arrival
from heavyspot_service.web import create_app, listen, serving

MACHINES, HOURS, ROUNDS = 1000, 366 * 24, 7
FAN, RATE_HZ = STORIES[1], 48_000
PAGES = {
    "fleet": ("/", "/api/v1/machines", "#fleet tr:last-child"),
    "machine": (f"/machines/{FAN.id}", f"/api/v1/machines/{FAN.id}", "#trend .main-svg"),
    "machine with a bearing fault": (
        "/machines/fan-1",
        "/api/v1/machines/fan-1",
        "#trend .main-svg",
    ),
    "trends": ("/machines/fan-1/view?view=trends", "/api/v1/machines/fan-1", None),
    **{
        view: (
            f"/machines/{FAN.id}/view?view={view}",
            f"/api/v1/machines/{FAN.id}/waveforms/latest",
            None,
        )
        for view in ("spectrum", "envelope", "waterfall")
    },
}


def write_plant(folder):
    """Return the fan's reading at its limit; the other machines are copies of it."""
    folder.mkdir()
    machine = write_machine(FAN, folder, clock.now())
    text = (folder / f"{FAN.id}.toml").read_text("utf-8")
    for number in range(1, MACHINES):
        (folder / f"fan-{number}.toml").write_text(text.replace(FAN.name, f"Fan {number}"), "utf-8")
    block = FAN.simulator(machine, seed=1).block(
        FAN.condition(21), rpm=FAN.rpm, duration_s=window_s(machine)
    )
    return measure(machine, block, time=clock.now())


def arrival(reading, name, share, hours_ago=0):
    channels = {}
    for channel, sent in reading.channels.items():
        x1 = share * sent.x1.value
        channels[channel] = sent.model_copy(update={"x1": Vector(amp=abs(x1), phase=angle_deg(x1))})
    when = reading.time - timedelta(hours=hours_ago)
    changed = reading.model_copy(update={"machine": name, "time": when, "channels": channels})
    return Arrival.of(changed, changed.to_json().encode())


def add_waveforms(service, reading):
    """Two days apart, from a sound card's rate."""
    machine = service.plant.machines[FAN.id]
    acquisition = machine.acquisition.model_copy(update={"sample_rate_hz": RATE_HZ})
    simulator = FAN.simulator(machine.model_copy(update={"acquisition": acquisition}), seed=1)
    block = simulator.block(FAN.condition(21), rpm=FAN.rpm, duration_s=window_s(machine))
    for days in range(0, HOURS // 24, 2):
        dated = reading.model_copy(update={"time": reading.time - timedelta(days=days)})
        waveform = waveform_of(machine, dated, block, "schedule")
        service.waveforms.store(waveform, pack(waveform))


def failing_bearing(machine, now):
    """Yield a year of hourly readings, in whose last ten days an outer race fails."""
    simulator, rotor = FAN.simulator(machine, seed=2), FAN.condition(0).unbalance_gmm
    stages = [
        measure(
            machine,
            simulator.block(
                Condition(rotor, {"bearing-outer": day / 10}),
                rpm=FAN.rpm,
                duration_s=window_s(machine),
            ),
            time=now,
        )
        for day in range(11)
    ]
    for hours in range(HOURS):
        yield arrival(stages[max(0, 10 - hours // 24)], machine.id, 1.0, hours)


def fill(service, reading):
    add_waveforms(service, reading)
    service.ingest.store(failing_bearing(service.plant.machines["fan-1"], reading.time))
    random = np.random.default_rng(1)
    shares = np.linspace(0.8, 0.2, HOURS) + random.normal(0, 0.01, HOURS)
    service.ingest.store(arrival(reading, FAN.id, s, hours) for hours, s in enumerate(shares))
    service.ingest.store(
        arrival(reading, f"fan-{number}", random.uniform(0.1, 1.05))
        for number in range(2, MACHINES)
    )
    while True:
        with service.database.read() as connection:
            lines = machine_lines(connection, service.plant.machines, now_us=clock.now_us())
        if all(line.brief for line in lines) and not unsummed(service.database):
            return
        time.sleep(1)


def timed_ms(call):
    began = time.perf_counter()
    call()
    return 1000 * (time.perf_counter() - began)


def over_http(url):
    with httpx.Client(base_url=url, timeout=60, trust_env=False) as http:

        def get_ms(path):
            return timed_ms(lambda: http.get(path).raise_for_status())

        for name, (page, api, _) in PAGES.items():
            began_s, first_ms = time.process_time(), get_ms(page)
            cpu_ms = 1000 * (time.process_time() - began_s)
            pages_ms, apis_ms = zip(
                *((get_ms(page), get_ms(api)) for _ in range(ROUNDS)), strict=True
            )
            print(
                f"{name}: first answer {first_ms:.0f} ms ({cpu_ms:.0f} ms of CPU), "
                f"then {median(pages_ms):.0f} ms, "
                f"{median(pages_ms) / median(apis_ms):.1f} times the API's; "
                f"{len(http.get(page).content) / 1000:.0f} kB"
            )


def in_chromium(url, program):
    with sync_playwright() as playwright:
        flags = ["--disable-background-networking", "--disable-component-update", "--disable-gpu"]
        page = playwright.chromium.launch(executable_path=program, args=flags).new_page()
        for name, (path, _, last) in PAGES.items():
            if last is None:  # a view is drawn within its machine's page
                path, last = path.replace("/view?", "#"), "#view .main-svg"

            def show(path=path, last=last):
                page.goto("about:blank")
                page.goto(url + path)
                if "#" in path:
                    page.locator("#view").scroll_into_view_if_needed()
                page.wait_for_function("last => document.querySelector(last)", arg=last)

            first_ms, *later_ms = (timed_ms(show) for _ in range(4))
            print(
                f"{name} drawn in Chromium: first {first_ms:.0f} ms, then {median(later_ms):.0f} ms"
            )


def main():
    anywhere = parse_endpoint("127.0.0.1:0", flag="")
    with TemporaryDirectory() as scratch:
        options = Options(plant=Path(scratch, "plant"), data=Path(scratch, "data"), broker=anywhere)
        reading = write_plant(options.plant)
        listener, url = listen(anywhere, options.settings)
        with listener, Service(options) as service, serving(create_app(service), listener, None):
            fill(service, reading)
            over_http(url)
            if program := shutil.which("chromium"):
                in_chromium(url, program)


if __name__ == "__main__":
    main()
