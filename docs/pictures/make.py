"""Draw the tutorial's pictures, by following it in Chromium: python -m docs.pictures.make"""

import math
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from playwright.sync_api import expect, sync_playwright

from tests.servers import HEAVYSPOT, program, served, wait_for
from tests.services.console.conftest import PATIENCE_MS, QUIET

HERE = Path(__file__).parent
WIDTH = 1000
GREY = "--disable-lcd-text"  # coloured fringes on letters would double a file's size
WEIGHTS = {"left": (20, 30), "right": (20, 90)}  # grams and degrees, as the tutorial quotes them


def monitor(page, folder):
    def run(*command):
        subprocess.run(command, cwd=folder, check=True)

    (folder / "plant").mkdir()
    run(sys.executable, "record.py", "healthy.csv")
    with served(folder / "plant", folder / "data") as service:
        page.goto(f"{service.url}/setup")
        form = page.locator("#recorded")
        form.locator("[name=file]").set_input_files(folder / "healthy.csv")
        form.locator("[name=name]").fill("fan")
        shoot(page, "set-up", form.locator("[name=name]"))
        form.locator("[name=by]").fill("Reader")
        form.get_by_role("button", name="Add the machine").click()
        page.wait_for_url("**/machines/fan")
        service.machine("fan", readings=1)

        shutil.copy(folder / "fan.toml", folder / "plant")
        run(sys.executable, "record.py", "damaged.csv", "--fault", "bearing-outer")
        source = ["--source", "damaged.csv", "--broker", service.broker, "--spool", "spool"]
        run(*HEAVYSPOT, "edge", "--machine", "plant/fan.toml", *source)
        wait_for(lambda: service.get("machines/fan")["assessment"]["verdict"] == "bearing-outer")
        page.reload()
        shoot(page, "verdict", page.get_by_text("Confirm or overrule"))
        page.get_by_role("button", name="Envelope", exact=True).click()
        plot = page.locator("#views ~ * .js-plotly-plot").first
        expect(plot.locator(".scatterlayer .trace").first).to_be_visible()
        plot.screenshot(path=HERE / "envelope.png")


def shoot(page, name, last):
    """Save the page from its top down to the end of one element."""
    page.evaluate("scrollTo(0, 0)")
    box = last.bounding_box()
    clip = {"x": 0, "y": 0, "width": WIDTH, "height": box["y"] + box["height"] + 14}
    page.screenshot(path=HERE / f"{name}.png", clip=clip, full_page=True)


def face(plane, grams, weight_deg):
    """Seen from the end at which the rotor turns anticlockwise, angles run clockwise."""

    def at(radius, angle_deg, x="x", y="y"):
        angle = math.radians(angle_deg)
        return f'{x}="{radius * math.sin(angle):.1f}" {y}="{-radius * math.cos(angle):.1f}"'

    holes = "".join(
        f'<circle {at(95, angle, "cx", "cy")} r="6" fill="white" stroke="#667"/>'
        f'<text {at(139, angle)} fill="#556">{angle}°</text>'
        for angle in range(0, 360, 30)
    )
    return f"""<svg width="340" height="350" viewBox="-170 -160 340 350" font-size="13"
        font-family="sans-serif" text-anchor="middle" dominant-baseline="central">
      <circle r="118" fill="#eef1f5" stroke="#667"/><circle r="12" fill="#99a"/>{holes}
      <rect x="-4" y="-126" width="8" height="18" fill="#c60"/>
      <text y="-68" fill="#a50">tach mark</text>
      <path d="M-28-28A40 40 0 0 0 0 40m-9-8l9 8l-10 6" fill="none" stroke="#334" stroke-width="2"/>
      <text y="60">rotation</text>
      <circle {at(95, weight_deg, "cx", "cy")} r="17" fill="#15b"/>
      <text {at(95, weight_deg)} fill="white">{grams} g</text>
      <text y="172" font-size="16">{plane} plane: {grams} g at {weight_deg}°</text></svg>"""


def main():
    expect.set_options(timeout=PATIENCE_MS)
    with tempfile.TemporaryDirectory() as scratch, sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=program("chromium"), args=[*QUIET, GREY]
        )
        page = browser.new_page(viewport={"width": WIDTH, "height": 700})
        monitor(page, shutil.copytree(HERE.parent / "tutorial", Path(scratch, "fan")))
        page.goto("about:blank")
        faces = "".join(face(plane, *weight) for plane, weight in WEIGHTS.items())
        page.set_content(f'<div style="width: max-content">{faces}</div>')
        page.locator("div").screenshot(path=HERE / "weights.png")


if __name__ == "__main__":
    main()
