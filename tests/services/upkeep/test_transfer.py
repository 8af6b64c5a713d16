import csv
import json
from datetime import UTC, datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from heavyspot import InputError
from heavyspot_edge.tables.stamps import parse_time
from heavyspot_service import clock
from heavyspot_service.assessor.headline import machine_lines
from heavyspot_service.store.packing import unpack
from tests import rigs
from tests.rigs import bare, fan_x1
from tests.stores import site

ODD = ['=cmd|"a,b"', "two\nlines", "'@quoted", "süd; 1", "X1"]
PUMP = "rpm = 2960\n" + "".join(f"[channels.{json.dumps(name)}]\n" for name in ODD)
TWO = "rpm = 1480\n[channels.de-h]\n[channels.nde-h]\n"
WIDE = "time,rpm,de-h amp [mm/s rms],de-h phase\n"


def stored(plant):
    return [json.loads(unpack(row[4])) for row in plant.rows()["readings"]]


@pytest.fixture
def plant(tmp_path):
    with site(tmp_path, fan=TWO) as opened:
        yield opened


@pytest.fixture
def load(plant, tmp_path, cli):
    def run(text, *flags, encoding="utf-8"):
        (tmp_path / "in.csv").write_bytes(text.encode(encoding))
        return cli("import", tmp_path / "in.csv", *plant.flags, *flags)

    return run


@pytest.mark.parametrize("kind", ["sqlite", "postgres"])
def test_json_lines_lose_nothing_and_a_second_import_changes_nothing(tmp_path, cli, new_url, kind):
    file = tmp_path / "all.jsonl"
    sent = [bare(fan_x1(step / 50), hours=step, later={"key": "é\u2028\n"}) for step in range(60)]
    with site(tmp_path / "a", new_url(kind)) as first:
        # As a PLC may send them: with a byte-order mark, over many lines, padded.
        texts = (json.dumps(one, indent=1, ensure_ascii=False) for one in sent)
        first.ingest.store(
            first.ingest.check("heavyspot/v1/fan/reading", f"\ufeff{text}\0\0".encode())
            for text in texts
        )
        assert cli("export", file, *first.store_flags, "--json").json() == {"readings": 60}
        assessment = first.judged().assessment
    with site(tmp_path / "b", new_url(kind)) as second:
        assert cli("import", file, *second.flags, "--json").json()["stored"] == 60
        again = cli("import", file, *second.flags, "--json").json()
        assert (again["stored"], again["repeated"]) == (0, 60)
        assert stored(second) == sent
        assert second.judged().assessment == assessment


def test_csv_keeps_vectors_and_names_and_holds_no_formula(tmp_path, cli):
    file, files = tmp_path / "all.csv", {"=pump": PUMP, "fan": rigs.FAN}
    sent = [
        bare(dict.fromkeys(ODD, 1.234 + step * 1j), name="=pump", hours=step / 7)
        for step in range(3)
    ]
    sent[0]["channels"][ODD[0]]["quality"] = ["clipped"]
    del sent[1]["channels"][ODD[1]]["x1"]["phase"]
    sent[2] |= {"state": "run-up", "speed": {"source": "nominal"}}
    with site(tmp_path / "a", **files) as first:
        first.take(*sent, bare(1), bare(1, hours=1))
        cli("export", file, *first.store_flags, "--machine", "=pump", "--json").json()
        part = cli("export", "-", *first.store_flags, "--since", "2026-03-01T00:30")
        assert [json.loads(line) for line in part.out.splitlines()] == [bare(1, hours=1)]
        assert (
            "did you mean 'fan'" in cli("export", "-", *first.store_flags, "--machine", "fun").err
        )
        assert "exists" in cli("export", file, *first.store_flags).err
    with file.open(encoding="utf-8-sig", newline="") as text:
        assert not [cell for row in csv.reader(text) for cell in row if cell[:1] in ("=", "@")]
    with site(tmp_path / "b", **files) as second:
        cli("import", file, *second.flags, "--json").json()
        assert stored(second) == sent


@pytest.mark.parametrize(
    ("text", "flags"),
    [
        (WIDE + "2026-03-13T07:00:00Z,1480,3.5,142", ""),
        (
            "Lüfter 7\n\nDatum;Zeit;Drehzahl [1/min];DE_H 1X (mm/s RMS);DE_H 1X Phase (°)\r\n"
            "13.03.2026;08:00;1.480,0;3,5;142\r\nSumme;;1.480,0;3,5;142\r\n",
            "--timezone Europe/Berlin",
        ),
        (
            'Timestamp,Speed,Point,Amplitude,Phase,Unit\n3/13/2026 2:00 AM,"1,480.0",DE-H,3.5,142,'
            "mm/s rms",
            "--timezone -05:00",
        ),
        (
            "time (UTC)\trpm\tde-h\tde-h phase lead\n\trpm\tmm/s "
            "rms\tdeg\n13-Mar-26 07:00:00\t1480\t3.5\t218",
            "",
        ),
        (WIDE + "1773385200000,1480,3.5,218", "--phase lead"),
        (WIDE + "46094.29166666667,1480,3.5,142", "--timezone UTC"),
    ],
)
def test_tables_as_people_have_them(plant, load, text, flags):
    encoding = "utf-16" if "\t" in text else "cp1252"  # as Excel saves each
    assert load(text, *flags.split(), "--json", encoding=encoding).json()["stored"] == 1
    assert stored(plant) == [
        {
            "machine": "fan",
            "time": "2026-03-13T07:00:00+00:00",
            "rpm": 1480,
            "channels": {"de-h": {"unit": "mm/s rms", "x1": {"amp": 3.5, "phase": 142}}},
        }
    ]


def test_a_readings_rows_may_lie_far_apart(plant, load):
    rows = [
        f"2026-03-01T00:{minute:02}Z,1480,{name},{minute},0"
        for name in ("de-h", "nde-h")
        for minute in range(40)
    ]
    load("\n".join(["time,rpm,channel,amp,phase", *rows]), "--unit", "mm/s rms", "--json").json()
    assert [list(one["channels"]) for one in stored(plant)] == [["de-h", "nde-h"]] * 40


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (WIDE + "2026-03-01T08:00Z,1480,3,1\n2026-03-01 09:00,1480,3,1", "line 3: '2026"),
        (WIDE + "01/02/2026 08:00Z,1480,3,1", "give --dates"),
        (WIDE.replace(",", ";") + "2026-03-01T08:00Z;1.480;3;1", "give --decimal"),
        ("time,rpm,de-h amp\n2026-03-01T08:00Z,1480,3", "give --unit"),
        ("time,rpm,de-h amp [mm/s]\n2026-03-01T08:00Z,1480,3", "rms, pk or pp"),
        (WIDE.replace("rpm", "speed [Hz]") + "2026-03-01T08:00Z,24.7,3,1", "must be in rpm"),
        (WIDE.replace("de-h", "motor") + "2026-03-01T08:00Z,1480,3,1", "fits no declared channel"),
        (WIDE.replace("h phase", "x phase") + "2026-03-01T08:00Z,1480,3,1", "'de-x phase' fits no"),
        ('[\n{"machine": "fan"}\n]', "one reading per line"),
        ("PK\x03\x04", "save it as CSV"),
        ("\n", "is empty"),
    ],
)
def test_what_is_unclear_stops_the_import_before_anything_is_stored(plant, load, text, said):
    outcome = load(text)
    assert outcome.code == 2
    assert "in.csv: " in outcome.err
    assert said in outcome.err
    assert stored(plant) == []


def test_bad_lines_are_named_and_can_be_put_right(plant, load):
    text = (
        "time,rpm,channel,amp [mm/s rms],phase,quality,remark\n"
        "2020-10-24 08:00,1480,de-h,3,10\n"
        "2020-10-24 08:00,1480,nde-h,I/O Timeout,10\n"
        "2020-10-24 09:00,1480,de-h,3,10,Good,fine\n"
        "2020-10-25 02:30,1480,de-h,3,10\n"
        "2020-10-26 08:00,1480,de-h,-3,10\n"
        "2020-10-27 08:00,1480,de-v,3,10\n"
        "2020-10-28 08:00,1480,de-h,3,10,Bad\n"
        "2020-10-29 08:00,1480,de-h,3,10\n"
        "2020-10-29 08:00,1480,de-h,4,10\n"
        "2190-01-01 08:00,1480,de-h,3,10\n"
    )
    outcome = load(text, "--timezone", "Europe/Berlin", "--json")
    result = json.loads(outcome.out)
    assert (outcome.code, result["stored"], result["ignored_columns"]) == (2, 1, ["remark"])
    assert [problem["line"] for problem in result["problems"]] == [3, 5, 6, 7, 8, 10, 11]
    assert "line 3: amp [mm/s rms]: 'I/O Timeout' is not a number" in outcome.err
    load(text.replace("I/O Timeout", "2"), "--timezone", "Europe/Berlin")
    assert [len(one["channels"]) for one in stored(plant)] == [2, 1]


def test_bad_json_lines_are_named_and_the_rest_is_stored(plant, load):
    lines = [json.dumps(bare(1)), '{"machine": "fan"', "", json.dumps(bare(1, name="pump")), "7"]
    outcome = load("\n".join(lines), "--json")
    assert [problem["line"] for problem in json.loads(outcome.out)["problems"]] == [2, 4, 5]
    assert (outcome.code, stored(plant)) == (2, [bare(1)])


def test_influxdb_gets_an_import_through_the_outbox(plant, load, tmp_path):
    (tmp_path / "s.toml").write_text('[influx]\nurl = "http://127.0.0.1:1"')
    load(json.dumps(bare(1)), "--config", tmp_path / "s.toml")
    (letter,) = plant.rows()["outbox"]
    assert "reading,machine=fan rpm=1480" in str(letter)


@given(
    st.datetimes(datetime(2000, 1, 1), datetime(2099, 1, 1), timezones=st.just(UTC)),  # noqa: DTZ001
    st.sampled_from(["%d.%m.%Y %H:%M:%S,%f", "%d/%m/%y %I:%M:%S.%f %p", "%b %d, %Y %H:%M:%S.%f%z"]),
)
def test_written_times_read_back(time, form):
    assert parse_time(time.strftime(form), zone=UTC, order="dmy") == time


@given(st.text("0123456789-/.:T +Zmar²", max_size=30))
def test_any_cell_is_a_time_or_an_input_error(cell):
    try:
        time = parse_time(cell, zone=UTC, order="mdy")
    except InputError:
        return
    assert time.utcoffset() is not None


@pytest.mark.parametrize("kind", ["sqlite", "postgres"])
def test_an_import_is_no_sign_of_life_beyond_its_readings_own_times(tmp_path, cli, new_url, kind):
    now_h, file = (datetime.now(UTC) - rigs.START).total_seconds() / 3600, tmp_path / "old.jsonl"
    with site(tmp_path / "a", new_url(kind), fan=rigs.FAN, live=rigs.FAN) as plant:

        def statuses_after(age_h):
            old = (bare(1, hours=now_h - age_h, name=name) for name in ("fan", "live"))
            file.write_text("\n".join(map(json.dumps, old)))
            assert cli("import", file, *plant.flags).code == 0
            with plant.database.read() as connection:
                lines = machine_lines(connection, plant.plant.machines, now_us=clock.now_us())
            return [line.status for line in lines]

        plant.take(bare(1, hours=now_h - 500, name="live"))  # from an agent whose clock is wrong
        for age_h in (100, 100, 200):
            assert statuses_after(age_h) == ["offline", "online"]
        assert statuses_after(1) == ["online", "online"]
