"""Verdicts on real recordings, which are skipped where the recordings are absent."""

import json
import re

import numpy as np
import pytest

from benchmarks.recordings import adi_records, bearing_records, brito_records
from heavyspot_edge import whole_record
from heavyspot_service.assessor.analysis import analyse
from tests import rigs
from tests.rigs import at

BERLIN = rigs.machine(
    'rpm = 1500\n[acquisition]\ntime = 4\ntime_unit = "us"\ntach = 3',
    channels={"one": {"source": 1, "unit": "g"}, "two": {"source": 2, "unit": "g"}},
)


def test_bearing_faults(data):
    records = [*bearing_records(data / "cwru"), *bearing_records(data / "mfpt")]
    results = [(record, record.assess()) for record in records]
    called = [
        (r.label, a.verdict) for r, a in results if a.verdict not in ("healthy", "undetermined")
    ]
    assert sum(label == verdict for label, verdict in called) >= 27
    assert sum(label != verdict for label, verdict in called) <= 2
    for record, assessment in results:
        assert assessment.trim is None
        if record.label == "healthy" or re.match("105|130|Inner|Outer", record.path.name):
            assert assessment.verdict == record.label


def test_unbalance_against_everything_else(data):
    for record in adi_records(data / "adi-spectraquest"):
        expected = record.label if record.label in ("healthy", "unbalance") else "undetermined"
        expected = "bearing" if record.label.startswith("bearing") else expected
        assert record.assess().verdict == expected, record.path.name


def test_the_shaft_is_found_under_a_larger_foreign_line(data):
    for record in brito_records(data / "brito-samples"):
        assert 21.2 <= analyse(record.machine, record.path).reading.rpm / 60 <= 21.8


@pytest.mark.parametrize(
    ("name", "rpm", "peak", "lead"),
    [
        ("mode1_0", 479, 4.17, 152),
        ("mode1_1", 480, 3.52, 164),
        ("mode2_0", 1960, 1.32, -78),
        ("mode2_1", 1951, 2.08, -173),
    ],
)
def test_berlin_flexible_rotor_vectors(data, name, rpm, peak, lead):
    spec = rigs.machine(
        f"rpm = {rpm}\n[acquisition]\nsample_rate_hz = 10000\ntach = 1",
        channels={"one": {"source": 2, "unit": "um", "calibrated": False}},
    )
    reading = analyse(spec, data / "berlin-balancing" / f"awt_el_neu_{name}.npy").reading
    assert reading.rpm == pytest.approx(rpm, abs=2)
    assert reading.channels["one"].x1.value == pytest.approx(at(2 * peak, -lead), rel=0.04)


def test_berlin_run_up_shows_its_two_resonances(data):
    analysis = analyse(BERLIN, data / "berlin-balancing" / "awt_UE1_Zusatz1.mat")
    assert (analysis.reading.state, analysis.assessment.trim) == ("run-up", None)
    assert min(analysis.bode["one"].rpm) < 400 < 1500 < max(analysis.bode["one"].rpm)
    assert len(analysis.assessment.resonances) == 2


@pytest.fixture
def fan_files(tmp_path):
    turns = rigs.turns_of(1480, seconds=9, rate_hz=8192)
    row = rigs.velocity_tones(turns, {1: rigs.fan_x1(1.4)}) + np.random.default_rng(0).normal(
        0, 0.2, len(turns)
    )
    np.save(tmp_path / "run.npy", np.array([row, rigs.pulses(turns)]).T)
    text = rigs.FAN.replace('unit = "g"', 'source = 1\nunit = "mm/s"').replace(
        "Fan 7", "</title><script>x"
    )
    (tmp_path / "fan.toml").write_text(text + "[acquisition]\nsample_rate_hz = 8192\ntach = 2\n")
    return tmp_path / "run.npy", "--machine", tmp_path / "fan.toml"


def test_analyze_says_what_to_fit(cli, fan_files, tmp_path):
    result = cli("analyze", *fan_files, "--report", tmp_path / "out.html")
    assert (
        "Unbalance, 1.4 times the G6.3 limit; add 27.3 g at 31 degrees on the left plane, "
        "though one sensor can't tell unbalance from" in result.out
    )
    page = (tmp_path / "out.html").read_text(encoding="utf-8")
    figures = [json.loads(text) for text in re.findall("data-figure='(.*?)'>", page)]
    assert [len(figure["data"]) for figure in figures] == [1] * 4  # polar, waveform, two spectra
    assert "<script>x" not in page
    assert not re.search(r"<(script|link)[^>]*(src|href)=\"http", page)


def test_a_long_record_in_parts_reads_like_a_whole_one(cli, fan_files, monkeypatch):
    whole = cli("analyze", *fan_files, "--json").json()
    monkeypatch.setattr(whole_record, "_PART_VALUES", 17_000)
    parts = cli("analyze", *fan_files, "--json").json()
    assert parts["reading"]["duration_s"] < 3 < whole["reading"]["duration_s"]
    vectors = [result["reading"]["channels"]["de-h"]["x1"] for result in (parts, whole)]
    assert vectors[0] == pytest.approx(vectors[1], rel=0.003)


def test_two_turns_or_the_tach_as_a_channel_are_refused(cli, fan_files):
    recording, _, machine_file = fan_files
    np.save(recording, np.load(recording)[:660])
    assert "2.0 turns" in cli("analyze", *fan_files).err
    machine_file.write_text(machine_file.read_text().replace("source = 1", "source = 2"))
    assert "is the tach, not vibration" in cli("analyze", *fan_files).err
