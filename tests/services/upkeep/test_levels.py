"""Tables of levels, and historians' lists of tags."""

import json
from datetime import UTC, datetime, timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

from heavyspot import InputError
from heavyspot_edge.tables.stamps import parse_zone
from heavyspot_service.upkeep.hints import Hints
from heavyspot_service.upkeep.table import ReadingTable
from tests import rigs
from tests.stores import site

FILE = "rpm = 1480\nline_hz = 50\n[channels.x]\n[channels.z]\n"
FAN = rigs.machine(FILE)
NOON = "2026-03-01T12:00:00+00:00"
MM_S = {"unit": "mm/s rms"}


def read(text, plant=None, **hints):
    """Return the readings, the bad lines' numbers and the notes."""
    table = ReadingTable(lambda: iter(text.splitlines(True)), plant or {"fan": FAN}, Hints(**hints))
    entries = list(table.entries(lambda share: None))
    readings = [json.loads(entry) for _, entry in entries if isinstance(entry, bytes)]
    return readings, [at for at, entry in entries if not isinstance(entry, bytes)], table.notes


def at(seconds):
    return (datetime.fromisoformat(NOON) + timedelta(seconds=seconds)).isoformat()


@pytest.mark.parametrize(
    ("name", "sent"),
    [
        ("x overall [mm/s rms]", {"overall": 2}),
        ("x [mm/s rms]", {"overall": 2}),
        ("X (mm/s, RMS)", {"overall": 2}),
        ("x mm/s rms", {"overall": 2}),
        ("x_velocity_mm_s_rms", {"overall": 2}),
        ("X_Axis_RMS_Velocity [mm/s]", {"overall": 2}),
        ("Site.Line2.x.overall [0.01 mm/s rms]", {"overall": 0.02}),
        ("Fan x [in/s pk]", {"overall": 2, "unit": "in/s pk"}),
        ("x broadband [g]", {"broadband_g": 2}),
        ("x [gRMS]", {"broadband_g": 2}),
        ("XRMSmg", {"broadband_g": 0.002}),
        ("x accel [9.80665 m/s²]", {"broadband_g": 2}),
        ("x [g pk]", {"overall": 2, "unit": "g pk"}),
        ("x [mm/s eff]", {"overall": 2}),
        ("x Schwinggeschwindigkeit (mm/s eff.)", {"overall": 2}),
        ("x v_eff [mm/s]", {"overall": 2}),
        ("x [um Spitze-Spitze]", {"overall": 2, "unit": "um pp"}),
        ("x vib (mm/s) RMS max", {"overall": 2}),
        ("x 1X [mm/s rms]", {"x1": {"amp": 2}}),
    ],
)
def test_a_name_says_what_a_column_holds(name, sent):
    (reading,), bad, notes = read(f'Date;1 March 2026\ntime;"{name}"\n{NOON};2')
    assert (bad, notes) == ([], [])
    assert reading == {"machine": "fan", "time": NOON, "channels": {"x": MM_S | sent}}


def test_an_overall_beside_a_1x_is_taken_in_the_1xs_unit():
    header = "time,rpm,x amp [um pp],x phase,x overall [mm pk],x kurtosis,z overall"
    (reading,), _, notes = read(f"{header}\n{NOON},1480,30,10,0.02,3.5,7")
    x1 = {"amp": 30, "phase": 10}
    assert reading["channels"] == {"x": {"unit": "um pp", "x1": x1, "overall": 40, "kurtosis": 3.5}}
    assert "'z overall' is not read" in notes[0]


def test_flags_map_scale_and_pick():
    text = f"Stamp,Node,A,B,C,D\n{NOON},n1,412,-50,31,9\n{NOON},n2,1,1,1,1"
    columns = {
        "stamp": "time",
        "A": "z overall [0.01 mm/s rms]",
        "B": "z kurtosis [0.01 excess]",
        "C": "drive [Hz]",
    }
    (reading,), *_ = read(text, columns=columns, only={"node": "n1"}, rpm_per_hz=30)
    assert (reading["rpm"], reading["speed"]) == (930, {"source": "drive"})
    assert reading["channels"] == {"z": MM_S | {"overall": 4.12, "kurtosis": 2.5}}


def test_a_column_of_sensors_may_name_machines():
    text = f"time,SensorID,x [mm/s rms]\n{NOON},Fan,1\n{NOON},pump,2"
    plant = {"fan": FAN, "pump": rigs.machine(FILE, id="pump")}
    assert [one["machine"] for one in read(text, plant)[0]] == ["fan", "pump"]
    (reading,), bad, _ = read(text, machine="fan", trial=True)
    assert (reading["channels"]["x"]["overall"], bad) == (1, [])


@pytest.mark.parametrize(
    ("header", "flag"),
    [
        ("time,x,other", "--unit"),
        ("time,x [mm/s],other", "--unit"),
        ("time,x broadband,other", "--column"),
        ("time,x [mm/s rms],Frequency", "--rpm-per-hz"),
        ("time,x [mm/s rms],x overall [in/s pk]", "--column"),
        ("time,overall [mm/s rms],other", "--column"),
        ("time,A.x [mm/s rms],B.z [mm/s rms]", "--column"),
        ("time,VT101,other", "--column"),
        ("when,x [mm/s rms],other", "--column"),
        ("time,x [mm/s rms],sensor", "--only"),
    ],
)
def test_what_is_unclear_names_its_flag(header, flag):
    with pytest.raises(InputError, match=flag):
        read(f"{header}\n{NOON},1,2\n{at(60)},3,4")


def test_the_1x_of_an_undeclared_sensor_is_not_given_to_the_only_channel():
    text = f"time,rpm,point,amp [mm/s rms],phase\n{NOON},1480,nde-v,3,10"
    assert read(text, {"fan": rigs.machine()})[:2] == ([], [2])


def test_a_trial_assumes_and_says_so():
    text = "time,x,z [mm/s],z kurtosis,VFD Hz\n2026-03-01 12:00,1,2,-4,25"
    (reading,), _, notes = read(text, trial=True)
    assert (reading["time"], reading["rpm"]) == (NOON, 740)
    assert reading["channels"] == {
        "x": MM_S | {"overall": 1, "unit_assumed": True},
        "z": MM_S | {"overall": 2},
    }
    flags = ("--unit", "--unit", "--rpm-per-hz", "--column", "--timezone")
    assert all(flag in note for flag, note in zip(flags, notes, strict=True))


@given(st.lists(st.tuples(*[st.integers(0, 9)] * 3), min_size=2, max_size=8), st.randoms())
def test_tags_logged_a_little_apart_make_one_reading_a_scan(lags, random):
    rows = [
        f"{tag},{at(600 * scan + lag)},{value}"
        for scan, own in enumerate(lags)
        for tag, lag, value in zip(
            ("Fan.x", "Fan.z", "Fan.speed"), own, (scan, 2 * scan, 900 + 50 * scan), strict=True
        )
    ]
    random.shuffle(rows)
    readings, bad, _ = read("\n".join(["tag,time,value", *rows]), unit="mm/s rms")
    found = [
        (r["channels"]["x"]["overall"], r["channels"]["z"]["overall"], r["rpm"]) for r in readings
    ]
    assert (found, bad) == ([(scan, 2 * scan, 900 + 50 * scan) for scan in range(len(lags))], [])


def test_a_speed_logged_on_change_holds_and_a_level_does_not():
    rows = [(0, "x", 1), (600, "rpm", 900), (600, "x", 2), (601, "z", 9), (1200, "x", 3)]
    rows += [
        (1300, "rpm", 1400),
        (1800, "x", 4),
        (1801, "z", "I/O Timeout"),
        (1900, "door", "open"),
    ]
    rows += [(2000, "rpm", "Bad"), (2400, "x", 5)]
    lines = [f"{at(time)},{tag},{value},{'mm/s rms' * (tag in 'xz')}" for time, tag, value in rows]
    readings, bad, _ = read("\n".join(["time,tag,value,unit", *lines]))
    assert [(one.get("rpm"), "".join(one["channels"])) for one in readings] == [
        (None, "x"),
        (900, "xz"),
        (900, "x"),
        (1400, "x"),
        (None, "x"),
    ]
    assert bad == [9, 11]


@pytest.mark.parametrize("newest_first", [False, True])
@pytest.mark.parametrize("by_local_time", [False, True])
def test_the_repeated_hour_is_told_by_the_order_of_the_rows(newest_first, by_local_time):
    zone = parse_zone("America/Chicago")
    times = [datetime(2025, 11, 2, 5, tzinfo=UTC) + timedelta(minutes=20 * n) for n in range(12)]
    rows = [f"{time.astimezone(zone):%F %R},{n}" for n, time in enumerate(times)]
    rows = sorted(rows, key=lambda row: row[:16]) if by_local_time else rows
    rows = [row for row in rows[:: -1 if newest_first else 1] for _ in range(2)]
    readings, bad, _ = read("\n".join(["time,x [mm/s rms]", *rows]), zone=zone)
    found = [(one["time"], one["channels"]["x"]["overall"]) for one in readings]
    assert (found, bad) == ([(time.isoformat(), n) for n, time in enumerate(times)], [])


def test_levels_are_exported_and_import_again(tmp_path, cli):
    levels = {"overall": 3.1, "broadband_g": 0.23, "kurtosis": 4.0}
    sent = [
        {"channels": {"x": MM_S | levels, "z": MM_S | {"broadband_g": 0.5}}},
        {"rpm": 900, "speed": {"source": "drive"}, "channels": {"x": MM_S | levels}},
        {"channels": {"z": {"unit": "g rms", "overall": 1, "x1": {"amp": 0.5}}}},
        {"channels": {"x": MM_S | {"overall": 2, "unit_assumed": True}}},
    ]
    sent = [{"machine": "fan", "time": at(n), **one} for n, one in enumerate(sent)]
    with site(tmp_path / "a", fan=FILE) as first:
        first.take(*sent)
        cli("export", tmp_path / "all.csv", *first.store_flags, "--json").json()
    with site(tmp_path / "b", fan=FILE) as second:
        cli("import", tmp_path / "all.csv", *second.flags, "--json").json()
        again = cli("export", "-", *second.store_flags).out
    assert list(map(json.loads, again.splitlines())) == sent
