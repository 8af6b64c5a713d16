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
    archive = listed({}, zone=None, assume_utc=True)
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
