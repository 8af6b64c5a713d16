"""Historians' exports as they are saved, with the bad cells that they have."""

import json
from datetime import UTC

import pytest

from heavyspot import InputError
from tests.services.upkeep.test_levels import FILE, MM_S, NOON, at, read
from tests.stores import site

IGNITION = """\
"t_stamp","[default]Mill/x","[default]Mill/z"
"Sun Mar 01 13:00:00 CET 2026","2.5","7"
"Sun Mar 01 07:10:00 EST 2026","2.75","8"
"""
IGNITION_TALL = """\
path,value,quality,timestamp
[default]x,2.5,192,1772366400000
[default]z,7,192,1772366400000
[default]x,0,24,1772366700000
[default]x,2.75,192,1772367000000
[default]z,8,192,1772367000000
"""
INFLUX = """\
#group,false,false,true,true,false,false,true,true,true
#datatype,string,long,dateTime:RFC3339,dateTime:RFC3339,dateTime:RFC3339,double,string,string,string
#default,_result,,,,,,,,
,result,table,_start,_stop,_time,_value,_field,_measurement,host
,,0,2026-01-01T00:00:00Z,2026-04-01T00:00:00Z,2026-03-01T12:00:00Z,2.5,x,vibration,fan
,,0,2026-01-01T00:00:00Z,2026-04-01T00:00:00Z,2026-03-01T12:10:00Z,2.75,x,vibration,fan
,,1,2026-01-01T00:00:00Z,2026-04-01T00:00:00Z,2026-03-01T12:05:00Z,19,x,vibration,kiln

#group,false,false,true,true,true,false,false
#datatype,string,long,string,string,string,dateTime:RFC3339,long
#default,_result,,,,,,
,result,table,host,_measurement,_field,_time,_value
,,2,fan,gateway,z,2026-03-01T12:00:00.000000000Z,7
,,2,fan,gateway,z,2026-03-01T12:10:00.000000000Z,8
"""
WINCC = """\
"VarName";"TimeString";"VarValue";"Validity";"Time_ms"
"x";"01.03.2026 12:00:00";2,5;1;46082500000
"z";"01.03.2026 12:00:00";7;1;46082500000
"x";"01.03.2026 12:05:00";0;0;46082503472,2222
"$RT_OFF$";"01.03.2026 12:06:00";0;2;46082504166,6667
"x";"01.03.2026 12:10:00";2,75;1;46082506944,4444
"z";"01.03.2026 12:10:00";8;1;46082506944,4444
"$RT_COUNT$";7;;;;
"""
TREND = """\
"x Time";"x ValueY";"z Time";"z ValueY"
01.03.2026 12:00:00;2,5;01.03.2026 12:10:00;8
01.03.2026 12:10:00;2,75;;
;;01.03.2026 12:00:00;7
"""
GRAFANA = """\
sep=;
"Time";"x";"z"
2026-03-01 12:00:00;2.50 mm/s;
2026-03-01 12:00:00;;7 mm/s
2026-03-01 12:10:00;0.00275 m/s;8.00mm/s
"""
GRAFANA_LIST = """\
Time,Metric,Value
2026-03-01 12:00:00,x,"2,500 mm/s"
2026-03-01 12:00:00,z,7 mm/s
2026-03-01 12:10:00,x,"2,75 mm/s"
2026-03-01 12:10:00,z,8 mm/s
"""


def levels(readings):
    return [{name: one.get("overall") for name, one in r["channels"].items()} for r in readings]


@pytest.mark.parametrize(
    ("text", "bad_lines"),
    [
        pytest.param(IGNITION, [], id="Ignition"),
        pytest.param(IGNITION_TALL, [4], id="Ignition, tall"),
        pytest.param(INFLUX, [], id="InfluxDB"),
        pytest.param(WINCC, [4], id="WinCC"),
        pytest.param(TREND, [], id="a time for each value"),
        pytest.param(GRAFANA, [], id="Grafana"),
        pytest.param(GRAFANA_LIST, [], id="Grafana, as rows"),
    ],
)
def test_an_export_is_read_as_it_is_saved(text, bad_lines):
    readings, bad, notes = read(text, unit="mm/s rms", zone=UTC, order="dmy")
    assert [one["time"] for one in readings] == [NOON, at(600)]
    assert levels(readings) == [{"x": 2.5, "z": 7}, {"x": 2.75, "z": 8}]
    assert (bad, notes) == (bad_lines, [])


def test_influxdbs_series_of_other_machines_are_not_merged():
    text = INFLUX.replace("fan", "mill")
    with pytest.raises(InputError, match="may be different machines"):
        read(text, unit="mm/s rms")
    assert levels(read(text, unit="mm/s rms", only={"host": "kiln"})[0]) == [{"x": 19}]


def test_units_in_cells_say_what_a_column_holds():
    rows = f"time,x,z,speed\n{NOON},3 mm/s,0.4 g,1200 rpm\n{at(60)},5 g,0.5 g,20 Hz"
    (first, second), bad, _ = read(rows, trial=True)
    assert first["channels"] == {"x": MM_S | {"overall": 3}, "z": MM_S | {"broadband_g": 0.4}}
    assert (first["rpm"], second.get("rpm"), list(second["channels"])) == (1200, None, ["z"])
    assert bad == [3, 3]


@pytest.mark.parametrize("cell", ["Comm Fail", "#DIV/0!", "-9999", "3.4e38", "inf"])
@pytest.mark.parametrize("place", range(4))
def test_a_bad_cell_loses_only_itself(cell, place):
    def row(cell):
        cells = ["990", "11.5", "0.4", "2"]
        cells[place] = cell
        header = "time,rpm,x [mm/s rms],x broadband [g],z [mm/s rms]"
        return read(f"{header}\n{NOON},{','.join(cells)}")

    (reading,), bad, _ = row(cell)
    assert ([reading], bad) == (row("")[0], [2])


def test_a_loggers_mark_for_no_value_is_no_velocity():
    text = f"time,rpm,channel,overall [mm/s rms]\n{NOON},0,x,32767\n{NOON},0,z,180"
    readings, bad, _ = read(text)
    assert (levels(readings), bad) == ([{"z": 180}], [2])


def test_a_bad_vector_is_left_for_a_second_import_but_a_trial_reads_the_rest():
    text = (
        "time,rpm,x amp [mm/s rms],x phase,z amp [mm/s rms],z phase,z broadband [g]\n"
        f"{NOON},1480,Shutdown,10,9,20,0.3\n{at(60)},1480,1,10,9,20,Shutdown"
    )
    assert [list(one["channels"]) for one in read(text)[0]] == [["x", "z"]]
    assert [list(one["channels"]) for one in read(text, trial=True)[0]] == [["z"], ["x", "z"]]


@pytest.mark.parametrize(("name", "cell"), [("VT102", "12"), ("z [mm/s rms]", "null")])
def test_a_channel_whose_column_is_empty_or_not_understood_is_named(name, cell):
    *_, (note,) = read(f"time,x [mm/s rms],{name}\n{NOON},1,{cell}")
    assert note.startswith("Nothing is read for 'z'")


def test_a_tags_first_unit_may_be_the_odd_one():
    rows = [f"x,{at(60 * n)},{n},{'mm/s rms' if n else '???'}" for n in range(3)]
    readings, bad, _ = read("\n".join(["tag,time,value,unit", *rows]))
    assert (levels(readings), bad) == ([{"x": 1}, {"x": 2}], [2])


def test_a_table_pasted_from_a_chat_reads_like_the_clean_one():
    readings, bad, _ = read(f"```csv\ntime,x [mm/s rms]\n{NOON},\uff14\uff0e\uff15\n```")
    assert (levels(readings), bad) == ([{"x": 4.5}], [])


def test_a_replay_says_why_a_serious_verdict_has_no_alert(tmp_path, cli):
    rows = [f"{at(3600 * n)},{1.2 if n < 20 else 9}" for n in range(21)]
    (tmp_path / "fan.toml").write_text(FILE)
    (tmp_path / "a.csv").write_text("\n".join(["time,x [mm/s rms]", *rows]))
    outcome = cli("replay", tmp_path / "a.csv", "--machine", tmp_path / "fan.toml")
    assert "an alert waits until more readings agree" in outcome.out


def test_bad_cells_are_counted_and_named_and_hide_no_fault(tmp_path, cli):
    rows = [f"{at(3600 * n)},{1.2 + n % 3 / 50},0.2" for n in range(20)]
    rows += [f"{at(3600 * n)},12,Scan Off" for n in range(20, 26)]
    table, page = tmp_path / "levels.csv", tmp_path / "page.html"
    table.write_text("\n".join(["time,x [mm/s rms],x [g]", *rows]))
    named = "between lines 22 and 27; in the first, "
    with site(tmp_path / "site", fan=FILE) as plant:
        replayed = cli("replay", table, "--machine", plant.folder / "fan.toml", "--report", page)
        imported = cli("import", table, *plant.flags, "--json")
    assert "26 readings" in replayed.out
    assert "Left out: 6 cells." in replayed.out
    assert "Still open at the end: 1." in replayed.out
    assert all(named in text for text in (replayed.err, imported.err, page.read_text("utf-8")))
    outcome = json.loads(imported.out)
    assert (imported.code, outcome["stored"], outcome["bad_lines"]) == (2, 26, 0)
    assert outcome["bad_cells"]["x [g]"]["count"] == 6
