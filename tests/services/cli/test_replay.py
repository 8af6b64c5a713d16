import json
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from heavyspot_edge import archive
from tests import rigs
from tests.rigs import bare
from tests.stores import site
from tests.workbooks import write_workbook

START = datetime(2025, 3, 14, tzinfo=UTC)
LEVELS = 'name = "Fan <b>7"\nrpm = 1480\n[channels.x]\n'
SAMPLED = (
    'rpm = 1500\n[acquisition]\nsample_rate_hz = 2000\n[channels.a]\nunit = "mm/s"\nsource = 1'
)


@pytest.fixture
def replay(cli, tmp_path):
    def run(source, machine, *flags):
        (tmp_path / "fan.toml").write_text(machine)
        return cli("replay", source, "--machine", tmp_path / "fan.toml", *flags)

    return run


@pytest.fixture
def table(tmp_path):
    """Two days in zone A, and then one in zone D."""
    noise = np.random.default_rng(0).normal(1, 0.02, 72)
    rows = [
        f"{START + timedelta(hours=hour):%F %R},1480,{noise[hour] * (1 if hour < 48 else 15):.3f},"
        for hour in range(72)
    ]
    path = tmp_path / "levels.csv"
    path.write_text("\n".join(["time,rpm,x overall [mm/s rms],<i>", *rows, "soon,1,1"]))
    return path


@pytest.fixture
def folder(tmp_path):
    (folder := tmp_path / "records").mkdir()
    sine = np.sqrt(2) * np.sin(2 * np.pi * 25 * np.arange(2000) / 2000)
    for hour, name in enumerate("cab"):
        noise = np.random.default_rng(hour).normal(0, 0.01, 2000)
        np.savetxt(folder / f"{name}_2025.03.14.0{hour}.00.00", (1 + hour / 10) * sine + noise)
    (folder / "d_2025.03.14.03.00.00").write_text("The logger was off.")
    (folder / "notes.pdf").write_text("%PDF")
    return folder


def test_a_table_gives_an_assessment_a_reading_and_alerts_in_its_own_time(replay, table):
    outcome = replay(table, LEVELS, "--json")
    result = outcome.json()
    verdicts = [one["verdict"] for one in result["assessments"]]
    assert (len(verdicts), set(verdicts[:48])) == (72, {"healthy"})
    assert verdicts[-1] not in ("healthy", "unbalance")
    first = result["alerts"][0]
    assert "2025-03-16T00:00:00Z" <= first["raised"] <= "2025-03-16T03:00:00Z"
    assert first["cleared"] is None
    assert [problem["line"] for problem in result["problems"]] == [74]
    assert "UTC is assumed" in outcome.err
    assert "Skipped line 74" in outcome.err


def test_the_text_and_the_page_tell_it_in_local_time(replay, table, tmp_path):
    outcome = replay(table, LEVELS, "--timezone", "Asia/Tokyo", "--report", tmp_path / "out.html")
    assert "72 readings from 2025-03-14 00:00 to 2025-03-16 23:00, Asia/Tokyo" in outcome.out
    assert outcome.out.splitlines()[3].split()[:2] == ["2025-03-14", "00:00"]
    assert "raised" in outcome.out
    page = (tmp_path / "out.html").read_text().partition("<script>")[0]
    assert "alert would have come on <time>2025-03-16 0" in page
    assert "Overall level, mm/s rms" in page
    assert "Fan <b>" not in page
    assert "&lt;i&gt;" in page


def test_json_lines_are_sorted_and_other_machines_left_out(replay, tmp_path):
    sent = [bare(1, hours=2), bare(1), bare(1), bare(9, name="pump", hours=3), bare(1, hours=1)]
    (path := tmp_path / "all.jsonl").write_text("\n".join(map(json.dumps, sent)))
    result = replay(path, rigs.FAN, "--timezone", "UTC", "--json").json()
    assert [one["time"][11:13] for one in result["assessments"]] == ["00", "01", "02"]
    other = replay(path, rigs.FAN, "--only", "machine=pump", "--json").json()
    assert (len(other["assessments"]), other["bad_lines"]) == (1, 0)
    refused = replay(path, LEVELS)
    assert refused.code == 2
    assert "no channel 'de-h' is declared" in refused.err


def test_a_folder_replays_the_same_in_one_process_or_two(replay, folder, monkeypatch):
    result = replay(folder, SAMPLED, "--json").json()
    assert [one["time"] for one in result["assessments"]] == [
        f"2025-03-14T0{hour}:00:00Z" for hour in range(3)
    ]
    assert [one["file"][0] for one in result["problems"] + result["other_files"]] == ["d", "n"]
    monkeypatch.setattr(archive, "_WORTH_A_PROCESS", 1)
    assert replay(folder, SAMPLED, "--json").json() == result


def test_a_folder_is_imported_once_its_zone_is_given(cli, folder, tmp_path):
    with site(tmp_path / "site", fan=SAMPLED) as plant:
        assert "--timezone" in cli("import", folder, *plant.flags).err
        outcome = cli("import", folder, *plant.flags, "--timezone", "+02:00")
        assert (outcome.code, "files left out: 1" in outcome.err) == (2, True)
        stored = list(map(json.loads, cli("export", "-", *plant.store_flags).out.splitlines()))
    assert stored[0]["time"] == "2025-03-13T22:00:00Z"
    found = [one["channels"]["a"]["x1"]["amp"] for one in stored]
    assert found == pytest.approx([1, 1.1, 1.2], rel=0.02)


def test_a_workbook_replays_like_its_table(replay, table, tmp_path):
    header, *rows = (line.split(",") for line in table.read_text().splitlines()[:-1])
    cells = [[datetime.fromisoformat(when), 1480, float(level)] for when, _, level, _ in rows]
    book = write_workbook(tmp_path / "levels.xlsx", Notes=[["mine"]], March=[header, *cells])
    expected = replay(table, LEVELS, "--json").json()["assessments"]
    assert replay(book, LEVELS, "--json").json()["assessments"] == expected
    assert replay(f"{book}:March", LEVELS, "--json").json()["assessments"] == expected
    assert "levels.xlsx:Notes" in replay(book, LEVELS).err
    assert "has no sheet 'May'" in replay(f"{book}:May", LEVELS).err
