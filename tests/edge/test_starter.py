import csv
import re
import tomllib

import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import loadmat, savemat

from heavyspot.machine.file import Acquisition, Machine, load_machine
from heavyspot_edge.sources.recording import open_contents
from heavyspot_edge.starter import draft_machine_file
from heavyspot_edge.survey import survey

TIME_S = np.arange(2000) / 2000
SHAFT = np.sin(2 * np.pi * 24.5 * TIME_S) + np.random.default_rng(2).normal(0, 0.01, 2000)
PULSES = 5.0 * (24.5 * TIME_S % 1 < 0.04)


def write(path, columns):
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([columns, *np.array(list(columns.values())).T.tolist()])
    return path


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def recording(tmp_path):
    columns = {"n": np.arange(2000), "Time (ms)": TIME_S * 1000, "DE [m/s²]": SHAFT}
    columns |= {"NDE [V]": SHAFT, "aux": -PULSES, "spare": 0 * SHAFT, "Oil [°C]": 60 + SHAFT}
    return write(tmp_path / "Fan 7.csv", columns)


def test_each_column_gets_its_role(cli, recording):
    result = cli("init", recording, "--json").json()
    machine = load_machine("fan-7.toml")
    assert result["sample_rate_hz"] == 2000
    assert machine.rpm == pytest.approx(1470, abs=1)
    assert (machine.acquisition.time, machine.acquisition.tach) == ("Time (ms)", "aux")
    assert [(key, c.unit, c.calibrated) for key, c in machine.channels.items()] == [
        ("de", "m/s2", True),
        ("nde", None, False),
    ]
    assert set(result["guesses"]) == {"rpm", "tach", "unit"}
    assert set(result["left_out"]) == {"'n'", "'spare'", "'Oil [°C]'"}


def test_guesses_are_marked_and_the_examples_are_valid(recording):
    text = draft_machine_file(recording).text
    assert re.findall(r"^(\w+) = .*# GUESS", text, re.M) == ["rpm", "tach", "calibrated"]
    machine = Machine(**tomllib.loads(re.sub(r"^# (\[|\w+ = )", r"\1", text, flags=re.M)))
    assert machine.influence
    assert machine.rotor.grade


def test_nothing_is_overwritten_unasked(cli, recording, tmp_path):
    (out := tmp_path / "fan.toml").write_text("mine")
    refused = cli("init", recording, "--out", out)
    assert (refused.code, out.read_text()) == (2, "mine")
    assert "--force" in refused.err
    assert "the recording itself" in cli("init", recording, "--out", recording, "--force").err
    assert "heavyspot analyze" in cli("init", recording, "--out", out, "--force").out
    assert load_machine(out).channels


def test_neither_speed_nor_rate_is_invented(cli, tmp_path):
    impacts = np.exp(-(24.5 * TIME_S % 1) * 30) * np.sin(2 * np.pi * 600 * TIME_S)
    path = write(tmp_path / "run.csv", {"a": SHAFT, "b": impacts})
    assert "--sample-rate-hz" in cli("init", path).err
    assert "--rpm" in cli("init", path, "--sample-rate-hz", 2000).err
    assert "--rpm" in cli("init", path, "--sample-rate-hz", 2000, "--rpm", "nan").err
    assert not list(tmp_path.glob("*.toml"))
    result = cli("init", path, "--sample-rate-hz", 2000, "--rpm", 1480, "--json").json()
    assert (result["rpm"], result["tach"], list(result["channels"])) == (1480, None, ["a", "b"])


def test_pulses_at_another_speed_are_not_taken_for_the_tach(cli, recording):
    result = cli("init", recording, "--rpm", 735, "--json").json()
    assert result["tach"] is None
    assert "pulses_per_rev" in result["left_out"]["'aux'"]


def test_an_unclear_time_unit_is_asked_for(cli, tmp_path):
    path = write(tmp_path / "run.csv", {"x": TIME_S * 1000, "a": SHAFT})
    assert "--time-unit" in cli("init", path, "--rpm", 1470).err
    for option in (["--time-unit", "ms"], ["--sample-rate-hz", 2000]):
        result = cli("init", path, "--rpm", 1470, *option, "--force", "--json").json()
        assert (result["sample_rate_hz"], list(result["channels"])) == (2000, ["a"])


def test_a_mat_file_gives_its_speed_and_rate(cli):
    savemat("run.mat", {"acc": SHAFT, "X1RPM": 1797, "fs": 2000, "gains": [1, 2, 3]})
    result = cli("init", "run.mat", "--json").json()
    assert (result["rpm"], result["sample_rate_hz"]) == (1797, 2000)
    assert list(result["channels"]) == ["acc"]


def test_a_wav_file_is_uncalibrated(cli):
    soundfile.write("run.wav", np.c_[SHAFT / 2, PULSES / 6], 2000)
    result = cli("init", "run.wav", "--json").json()
    assert result["tach"] == 2
    assert result["channels"] == {"ch1": {"source": 1, "unit": None, "calibrated": False}}


@given(st.lists(st.text("ab\"'\\#[]=.{} ü温\x7f\u00a0\u2028", max_size=6), min_size=2, max_size=2))
def test_odd_names_stay_text(tmp_path_factory, names):
    folder = tmp_path_factory.mktemp("odd")
    with (path := folder / 'a"\n.csv').open("w", newline="", encoding="utf-8") as file:
        rows = np.c_[TIME_S, SHAFT, -SHAFT][:30].tolist()
        csv.writer(file).writerows([["time", *(f"x{name}x" for name in names)], *rows])
    starter = draft_machine_file(path, rpm=1470)
    (out := folder / "machine.toml").write_text(starter.text, encoding="utf-8")
    assert load_machine(out) == starter.machine
    assert starter.machine.sources == (
        [2, 3] if names[0] == names[1] else [f"x{name}x" for name in names]
    )


@pytest.mark.parametrize(
    ("spec", "options", "rpm", "rate_hz", "channels", "tach"),
    [
        ("berlin-balancing/Urunwucht_UE2.mat:data{1}", [], 1454, 1555.5, 2, 3),
        ("berlin-balancing/awt_UE1_Zusatz1.mat", ["--rpm", 1500], 1500, 1560, 2, 3),
        ("berlin-balancing/awt_el_neu_mode2_0.npy", ["--sample-rate-hz", 1e4], 1960, 1e4, 2, 1),
        ("cwru/105_inner007_0hp.mat", ["--sample-rate-hz", 12_000], 1797, 12_000, 3, None),
        ("adi-spectraquest/1200_GoB_GS_BaLo_WA_00lb.Wfm.csv", ["--rpm", 1200], 1200, 2e4, 3, None),
    ],
)
def test_public_recordings(cli, data, spec, options, rpm, rate_hz, channels, tach):
    result = cli("init", data / spec, *options, "--json").json()
    assert (result["rpm"], result["sample_rate_hz"]) == pytest.approx((rpm, rate_hz), rel=2e-3)
    assert (len(result["channels"]), result["tach"]) == (channels, tach)


def test_a_real_knock_once_a_turn_is_not_taken_for_a_tach(tmp_path, data):
    runs = [loadmat(data / "berlin-balancing/Urunwucht_UE2.mat")["data"][0, at] for at in range(3)]
    prisms = [np.loadtxt(p, delimiter=",", skiprows=1) for p in data.glob("prism-balancer/*/*.csv")]
    for rows in [*(run[:, :2] for run in runs), *(prism[:, [0, 0]] for prism in prisms)]:
        np.save(path := tmp_path / "run.npy", rows)
        with open_contents(path, given := Acquisition(sample_rate_hz=1555)) as contents:
            assert len(survey(contents, given, rpm=None).channels) == 2
