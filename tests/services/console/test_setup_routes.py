"""Making and editing the plant's files over HTTP."""

import json
import tomllib
from datetime import UTC, datetime, timedelta

import pytest

from heavyspot.machine import load_plant
from heavyspot_service.plant.starters import TEMPLATES
from tests import rigs

MACHINES = "/api/v1/machines"
FILE = f"{MACHINES}/fan/file"


def patch(site, *changes, file=FILE, **headers):
    body = {"changes": [{"path": path, "value": value} for path, value in changes], "by": "me"}
    return site.patch(file, json=body, headers=headers)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


def test_a_file_is_put_byte_for_byte_or_not_at_all(site):
    folder, new = site.service.plant.folder, f"{MACHINES}/new/file"
    content = "# März\r\nrpm=990\r\n[channels.x]".encode("cp1252") + b"\r\n#" * 100_000
    assert site.get(new).status_code == 404
    assert site.put(new, content=content).status_code == 201
    got = site.get(new)
    assert (got.content, got.headers["content-type"]) == (content, "application/toml")
    assert site.get(f"{MACHINES}/new").json()["status"] == "waiting"

    before = contents(folder)
    for mistake, cause in (
        (b"rpm = 1,5", "decimal point"),
        (b"rmp = 5\n[channels.x]", "did you mean 'rpm'"),
        (b"rpm = 5\ntwin = 'fann'\n[channels.x]", "did you mean 'fan'"),
        (b"rpm = 5\n[device]\npreset = '../fan'", "none named"),
        (b"rpm = 5\nread_by = 'service'\n[device]\npreset = 'banner-qm30vt2'\n"
         b"url = 'modbus-rtu:" + bytes(folder.parent / "port") + b"'", "only serial ports"),
        (b"", "rpm: is missing"),
    ):  # fmt: skip
        refused = site.put(new, content=mistake)
        assert (refused.status_code, cause in refused.text) == (422, True), refused.text
        assert str(folder) not in refused.text
    assert site.put(new, content=b"#" * 1_000_001).status_code == 413
    assert site.put(new, content=content, headers={"if-none-match": "*"}).status_code == 412
    for name in ("..%5Cout", ".hidden", "a%20b", "nul", "C:x", "FAN", "..%2Fout", "%2E%2E"):
        assert site.put(f"{MACHINES}/{name}/file", content=content).status_code in (404, 422)
    assert contents(folder) == before
    assert {path.name for path in folder.parent.iterdir()} == {"plant", "data"}

    outside = folder.parent / "outside.toml"
    outside.write_text(rigs.FAN)
    (folder / "linked.toml").symlink_to(outside)
    linked = f"{MACHINES}/linked/file"
    answers = (
        site.get(linked),
        site.put(linked, content=content),
        site.get("/setup/machines/linked"),
    )
    assert [one.status_code for one in answers[:2]] == [403, 403]
    assert (outside.read_text(), "Fan 7" in answers[2].text) == (rigs.FAN, False)


def test_edits_are_undone_in_turn_and_overwrite_no_other_change(site):
    path, first = site.service.plant.folder / "fan.toml", site.get(FILE)
    seen = {"if-match": first.headers["etag"]}
    assert patch(site, (["rotor", "mass_kg"], -1), **seen).status_code == 422
    assert patch(site, (["rotor", "mass_kg"], 60), **seen).status_code == 200
    assert site.service.plant.machines["fan"].rotor.mass_kg == 60
    assert patch(site, (["rpm"], 990), **seen).status_code == 412
    assert site.put(FILE, content=first.content, headers=seen).status_code == 412
    patch(site, (["area"], "Kiln")).raise_for_status()
    edits = [(one["by"], one["what"]) for one in site.get(f"{FILE}/edits").json()]
    assert edits == [("me", "changed area"), ("me", "changed rotor.mass_kg")]

    saved = path.read_bytes()
    path.write_bytes(saved + b"# by hand\n")
    assert site.post(f"{FILE}/undo").status_code == 412
    path.write_bytes(saved)
    assert [site.post(f"{FILE}/undo").status_code for _ in range(3)] == [200, 200, 404]
    assert path.read_bytes() == first.content


def test_machines_start_from_templates_presets_and_refused_readings(site):
    for template in TEMPLATES:
        changes = [{"path": ["rpm"], "value": 1200}]
        changes += [{"path": ["drive", "motor_rpm"], "value": 1470}] * (template == "belt-fan")
        new = {"name": TEMPLATES[template], "template": template, "changes": changes}
        assert site.post(MACHINES, json=new).status_code == 201
    assert site.post(MACHINES, json=new).status_code == 409
    assert "rpm: is missing" in site.post(MACHINES, json={"template": "pump"}).text

    link = [{"path": ["device", "url"], "value": "modbus://127.0.0.1:1"}]
    new = {"name": "Dryer", "preset": "banner-qm30vt2", "changes": changes + link}
    assert site.post(MACHINES, json=new).json()["id"] == "dryer"

    sent = rigs.bare(dict.fromkeys((f"sensor-{n}" for n in range(60)), 1j), name="mill", rpm=742.4)
    assert len(json.dumps(sent)) > 4096  # more than is kept of a refused message
    site.take(sent)
    site.post(MACHINES, json={"id": "mill", "refused": True}).raise_for_status()
    assert site.get(f"{MACHINES}/mill").json()["assessment"]["verdict"] == "healthy"

    plant = load_plant(site.service.plant.folder)
    assert (plant["mill"].rpm, len(plant["mill"].channels)) == (742, 60)
    assert (set(plant["dryer"].channels), len(plant["motor"].planes)) == ({"x", "z"}, 2)
    assert plant["pump"].rotor.mass_kg is None  # a template invents no figure
    site.post(f"{MACHINES}/pump/file/undo").raise_for_status()
    assert site.get(f"{MACHINES}/pump").status_code == 404


def test_a_window_goes_into_all_of_an_areas_files_or_none(site):
    folder, start = site.service.plant.folder, datetime.now(UTC) + timedelta(days=9)
    for name in ("fan", "bare"):
        patch(site, (["area"], "Kiln"), file=f"{MACHINES}/{name}/file").raise_for_status()
    site.put(f"{MACHINES}/other/file", content=rigs.FAN).raise_for_status()
    before, stop = contents(folder), {"area": "Kiln", "start": start.isoformat(), "name": '"A"'}

    (folder / "fan.toml").write_text("rpm = ")
    assert site.post("/api/v1/maintenance", json=stop).status_code == 422
    (folder / "fan.toml").write_bytes(before["fan.toml"])
    assert contents(folder) == before

    added = [site.post("/api/v1/maintenance", json=stop).json()["machines"] for _ in range(2)]
    assert added == [["bare", "fan"], []]
    windows = {name: [w.start for w in m.maintenance] for name, m in load_plant(folder).items()}
    assert windows == {"bare": [start], "fan": [start], "other": []}
    site.post("/api/v1/maintenance/remove", json=stop).raise_for_status()
    assert contents(folder) == before


def test_a_bearing_from_the_own_catalogue_brings_its_orders(site):
    def bearing():
        return tomllib.loads(site.get(FILE).text)["bearings"]["de"]

    rows = "model,bpfo,bpfi,bsf,ftf\n22216 E,8.21,10.79,3.53,0.432\nbad,1,,,\n"
    read = site.put("/api/v1/bearings", content=rows).json()
    assert (read["bearings"], read["rows_left_out"]) == (1, 1)
    assert site.put("/api/v1/bearings", content="a,b").status_code == 422
    assert list(site.get("/api/v1/bearings?q=222").json()) == ["22216 E"]

    model = ["bearings", "de", "model"]
    patch(site, (model, "22216e")).raise_for_status()
    assert (bearing()["model"], bearing()["orders"]["bpfo"]) == ("22216 E", 8.21)
    assert site.service.plant.machines["fan"].bearings["de"].fault_orders.bpfi == 10.79
    assert "did you mean '22216 E'" in patch(site, (model, "22216")).text
    patch(site, (model, "6205")).raise_for_status()
    orders = site.service.plant.machines["fan"].bearings["de"].fault_orders
    assert orders.bpfo == pytest.approx(3.585, abs=1e-3)
