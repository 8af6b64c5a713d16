import os
from datetime import UTC, datetime, timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

from heavyspot import InputError
from heavyspot_edge.sources.archive import list_archive
from heavyspot_edge.tables.stamps import parse_time, parse_zone, stamp_within
from tests import rigs

FAN = rigs.machine("rpm = 1500\n[acquisition]\nsample_rate_hz = 100\n[channels.a]\nsource = 1")
SAMPLES = "0.5\t0.25\n-0.5\t0.75\n" * 50
START = datetime(2024, 3, 14, 8, tzinfo=UTC)


@pytest.fixture
def listed(tmp_path):
    def run(files, written_s=(), **options):
        for name, head in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(head + SAMPLES)
        for name, after_s in zip(files, written_s, strict=False):
            os.utime(tmp_path / name, (0, START.timestamp() + after_s))
        return list_archive(tmp_path, FAN, progress=lambda _: None, **{"zone": UTC} | options)

    return run


def minutes(archive):
    return [(time - START) / timedelta(minutes=1) for time, _ in archive.recordings]


@given(
    st.integers(1_000_000_000, 1_999_999_999),
    st.sampled_from(["", "fan7_", "P-2004 ", "2019_", "ch1.", "SN20110101_", "x"]),
    st.sampled_from(
        [
            "%Y.%m.%d.%H.%M.%S",
            "%Y%m%d_%H%M%S",
            "%Y%m%d%H%M%S",
            "%Y-%m-%dT%H:%M:%S+00:00",
            "%Y-%m-%dT%H-%M-%SZ",
            "%Y-%m-%d %Hh%Mm%S",
            "%d.%m.%Y %H-%M-%S",
            "%d-%b-%Y %I.%M.%S %p",
            "{}",
            "{}000",
        ]
    ),
    st.sampled_from(["", ".wav", "_ch2.csv", "-0001.txt", " (1).mat"]),
)
def test_a_time_is_found_in_any_name(unix_s, before, form, after):
    time = datetime.fromtimestamp(unix_s, UTC)
    stamp = stamp_within(before + time.strftime(form).format(unix_s) + after)
    assert parse_time(stamp, zone=UTC, order="dmy") == time


@pytest.mark.parametrize("name", ["acc_00001.csv", "run 2004.txt", "1480rpm_25600", "123456789012"])
def test_a_counter_is_no_time(name):
    assert stamp_within(name) is None


def test_names_folders_and_contents_date_the_files_and_the_rest_is_accounted_for(listed):
    archive = listed(
        {
            "2024.03.14.09.30.00": "",
            "2024/03/14/0910.txt": "",
            "b.txt": "Date\t2024/03/14\nTime\t09:20:00\n",
            "a 2024-03-14.csv": "# Calibrated 2020-01-01 10:00\n# Start: 14.03.2024 09:40\n",
            "copy of 2024.03.14.09.30.00": "",
            "undated.txt": "",
            "notes.md": "",
            "old/2024.03.14.09.50.00": "",
        },
        zone=parse_zone("Europe/Rome"),
    )
    assert minutes(archive) == [10, 20, 30, 40]
    assert sorted(path.name[:7] for path in archive.skipped) == ["copy of", "undated"]
    assert sorted(path.name for path in archive.others) == ["notes.md", "old"]


def test_a_missing_zone_is_asked_for_or_assumed(listed):
    with pytest.raises(InputError, match="--timezone"):
        listed({"20240314_0805.txt": ""}, zone=None)
    archive = listed({}, zone=None, trial=True)
    assert minutes(archive) == [5]
    assert "UTC is assumed" in archive.notes[0]


RUNS = dict.fromkeys(["run9.txt", "run10.txt", "run11.txt"], "")


def test_modification_times_are_the_last_resort(listed):
    archive = listed(RUNS, [0, 600, 1200])
    assert minutes(archive) == [0, 10, 20]
    assert "last modified" in archive.notes[0]


@pytest.mark.parametrize("written_s", [[0, 0.1, 0.2], [0, 1200, 600], [0, 3e9, 4e9]])
def test_modification_times_that_cannot_be_right_are_not_used(listed, written_s):
    with pytest.raises(InputError, match="--every-s"):
        listed(RUNS, written_s)
    archive = listed({}, spacing=(START, 120))
    assert minutes(archive) == [0, 2, 4]
    assert [path.name for _, path in archive.recordings] == list(RUNS)


@pytest.mark.parametrize(
    ("name", "in_utc"),
    [
        ("2024-06-03_1750rpm.wav", "2024-06-03 00:00"),
        ("2024-06-03 1035 RPM.wav", "2024-06-03 00:00"),
        ("20240603_102400Hz.wav", "2024-06-03 00:00"),
        ("2024-06-03_12.50Hz.wav", "2024-06-03 00:00"),
        ("2024-06-03_0915_1200rpm.wav", "2024-06-03 09:15"),
        ("2024-06-03_0915_rpm1200.wav", "2024-06-03 09:15"),
        ("20240603_091500-1200rpm.wav", "2024-06-03 09:15"),
        ("2024-06-03T09-15-00-0700.wav", "2024-06-03 16:15"),
        ("20240603_091500-0330.wav", "2024-06-03 12:45"),
        ("2024-06-03T09_15_00-04_00.wav", "2024-06-03 13:15"),
        ("2024-06-03T09_15_00+05_30.wav", "2024-06-03 03:45"),
        ("2024-06-03 09.15.00+03.wav", "2024-06-03 06:15"),
        ("2024-06-03 09.15 UTC-6.wav", "2024-06-03 15:15"),
        ("2024-06-03 09.15 GMT+0530.wav", "2024-06-03 03:45"),
        ("2024-06-03 09.15.00 CEST.wav", "2024-06-03 07:15"),
        ("2024-06-03 09.15.00 est.wav", "2024-06-03 09:15"),
        ("2024-06-03_0900-1000.wav", "2024-06-03 09:00"),
        ("1400200300_20240603.wav", "2024-06-03 00:00"),
        ("03-Jun-2024 1400200300.wav", "2024-06-03 00:00"),
        ("SN1400200300_1717406100.wav", "2024-06-03 09:15"),
        ("2024-06-03_1717406100.wav", "2024-06-03 09:15"),
    ],
)
def test_speeds_offsets_and_serial_numbers_in_a_name(name, in_utc):
    time = parse_time(stamp_within(name), zone=UTC, order=None)
    assert f"{time.astimezone(UTC):%F %R}" == in_utc


@pytest.mark.parametrize(
    ("name", "head"),
    [
        ("20240314_08{0}000-0{1}.txt", ""),  # a counter that passes 0500
        ("20190412_{2}.txt", ""),
        ("1400200300_{0}.txt", "# Start: 2024-03-14 08:{0}0:00\n"),
    ],
)
def test_the_other_names_show_what_is_no_time(listed, name, head):
    fields = [(n, 499 + n, int(START.timestamp()) + 600 * n) for n in range(3)]
    archive = listed({name.format(*own): head.format(*own) for own in fields})
    assert (minutes(archive), archive.notes) == ([0, 10, 20], [])


def series(*forms, count=3):
    """Files that take turns, ten minutes apart."""
    times = (START + timedelta(minutes=10 * n) for n in range(count * len(forms)))
    return {
        forms[n % len(forms)].format(f"{time:%Y%m%d_%H%M%S}", n=n): ""
        for n, time in enumerate(times)
    }


@pytest.mark.parametrize(
    "forms",
    [
        ("mill_{}.txt", "kiln_{}.txt"),
        ("P101 {}", "P102 {}"),
        ("{}_mill3.txt", "{}_mill4.txt"),
        ("mill_{n:03}_{}.txt", "kiln_{n:03}_{}.txt"),
        ("1400200300_{}.txt", "1400200301_{}.txt"),
    ],
)
def test_two_machines_in_a_folder_are_told_apart_by_the_flag_that_is_asked_for(listed, forms):
    with pytest.raises(InputError, match="different machines") as refusal:
        listed(series(*forms), trial=True)
    archive = listed({}, only=str(refusal.value).split('"name=')[1].split('"')[0])
    assert minutes(archive) in ([0, 20, 40], [10, 30, 50])
    assert len(listed({}, only="*").recordings) == 6


def test_files_named_after_the_machine_are_picked(listed):
    archive = listed(series("pump_{}.txt", f"{FAN.id.upper()}_{{}}.txt"))
    assert minutes(archive) == [10, 30, 50]
    assert "such as 'pump_20240314_080000.txt': 3." in archive.notes[0]


@pytest.mark.parametrize(
    "forms",
    [("run{n}_{}.txt",), ("{}_900rpm.txt", "{}_1500rpm.csv"), ("mill_{}_1.txt", "Mill_{}_2.txt")],
)
def test_counters_and_speeds_make_no_second_series(listed, forms):
    archive = listed(series(*forms))
    assert (len(archive.recordings), archive.notes) == (3 * len(forms), [])


def test_a_series_that_follows_another_is_replayed_with_it_but_not_imported(listed):
    with pytest.raises(InputError, match="--only"):
        listed(series("old_{}", "old_{}", "new_{}", "new_{}", count=1))
    archive = listed({}, trial=True)
    assert minutes(archive) == [0, 10, 20, 30]
    assert "'new_*' (2), 'old_*' (2)" in archive.notes[0]
