import numpy as np
import pytest

from heavyspot.basics.vectors import polar

RATE_HZ = 4096
MACHINE = f"""
rpm = 1500
[acquisition]
sample_rate_hz = {RATE_HZ}
tach = 3
[planes.left]
radius_mm = 200
holes = 12
[planes.right]
radius_mm = 200
[channels.de]
source = 1
unit = "mm/s"
[channels.nde]
source = 2
unit = "mm/s"
"""
PER_GRAM = np.array([[polar(0.3, 40), polar(0.1, 70)], [polar(0.12, 60), polar(0.25, 20)]])
UNBALANCE_G = np.array([polar(14, 210), polar(8, 300)])


@pytest.fixture
def record(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "fan.toml").write_text(MACHINE)
    rng = np.random.default_rng(0)

    def run(name, left=0, right=0, *, rpm=1492, unbalance_g=UNBALANCE_G, gains=(1, 1)):
        turns = rpm / 60 * np.arange(3 * RATE_HZ) / RATE_HZ + rng.random()
        x1 = PER_GRAM @ (unbalance_g + np.array([left, right]))
        waves = 2**0.5 * (x1.conj()[:, None] * np.exp(2j * np.pi * turns)).real
        waves = (waves + rng.normal(0, 0.1, waves.shape)) * np.array(gains)[:, None]
        np.save(name, np.vstack([waves, 5.0 * (turns % 1 < 0.1)]).T)
        return name

    return run


def weights(result):
    return [polar(one["mass_g"], one["angle"]) for one in result["corrections"].values()]


def test_two_planes_from_three_recordings(cli, record):
    runs = record("0.npy"), record("1.npy", 10), record("2.npy", 10, -10j)
    trials = "--trial", "left=10@0", "--trial", "left=10@12:00+right=-10@90"
    result = cli("balance", *runs, "--machine", "fan.toml", *trials, "--json").json()
    assert weights(result) == pytest.approx(-UNBALANCE_G, abs=0.15)
    assert [weight["angle"] % 30 for weight in result["corrections"]["left"]["weights"]] == [0, 0]
    assert result["runs"][0]["x1"]["de"]["amp"] == pytest.approx(
        abs(PER_GRAM[0] @ UNBALANCE_G), rel=0.01
    )
    assert "de, mm/s rms" in cli("balance", *runs, "--machine", "fan.toml", *trials).out


def test_a_job_file_names_recordings_beside_it(cli, record, tmp_path):
    (tmp_path / "job").mkdir()
    record("job/0.npy"), record("job/1.npy", 10j), record("job/2.npy", 0, 10)
    (tmp_path / "job/job.toml").write_text("""
        angles = "with-rotation"
        runs = [
            { recording = "0.npy" },
            { recording = "1.npy", weights = { left = "10@270" } },
            { recording = "2.npy", weights = { right = "10@0" } },
        ]
    """)
    result = cli("balance", "job/job.toml", "--machine", "fan.toml", "--json").json()
    assert weights(result) == pytest.approx(-UNBALANCE_G.conj(), abs=0.15)
    assert result["warnings"] == []
    assert "give --machine" in cli("balance", "job/job.toml").err


ONE_PLANE = {"unbalance_g": UNBALANCE_G * [1, 0]}


def test_without_a_tach_four_runs_do(cli, record, tmp_path):
    (tmp_path / "fan.toml").write_text(MACHINE.replace("tach = 3", ""))
    runs, trials = [record("found.npy", **ONE_PLANE)], []
    for angle in (0, 120, 240):
        runs.append(record(f"{angle}.npy", polar(10, angle), **ONE_PLANE))
        trials.append(f"--trial=left=10@{angle}")
    result = cli("balance", *runs, "--machine", "fan.toml", *trials, "--json").json()
    assert (result["method"], weights(result)) == (
        "four-run",
        [pytest.approx(polar(14, 30), abs=0.3)],
    )
    assert "has no phase" in cli("balance", *runs[:2], "--machine", "fan.toml", trials[0]).err


def test_a_sensor_that_is_dead_in_one_run_is_left_out(cli, record):
    runs = record("0.npy", **ONE_PLANE), record("1.npy", 10, gains=(1, 0), **ONE_PLANE)
    result = cli("balance", *runs, "--machine", "fan.toml", "--trial=left=10@0", "--json").json()
    assert weights(result) == [pytest.approx(polar(14, 30), abs=0.15)]
    assert "sensor nde is left out, since in 1.npy" in result["warnings"][0]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("0.npy", "one for each trial"),
        ("0.npy 1.npy", "need --trial 1 time"),
        ("0.npy 1.npy --trial 10@0", "say which plane"),
        ("0.npy 1.npy --trial lefft=10@0", "did you mean 'left'"),
        ("0.npy 1.npy --trial left=heavy", "not amplitude@angle"),
        ("0.npy 1.npy --trial none", "no run has a trial weight"),
        ("0.npy 0.npy --trial left=10@0", "changed the vibration by"),
        ("0.npy slow.npy --trial left=10@0", "slow.npy: ran at 1300 rpm"),
        ("0.npy gone.npy --trial left=10@0", "gone.npy"),
    ],
)
def test_a_mistake_is_named(cli, record, arguments, words):
    record("0.npy"), record("1.npy", 10), record("slow.npy", 10, rpm=1300)
    outcome = cli("balance", "--machine", "fan.toml", *arguments.split())
    assert (outcome.code, outcome.out) == (2, "")
    assert words in outcome.err


def test_the_berlin_job_is_right_without_its_second_sensor(cli, data, tmp_path):
    (tmp_path / "rig.toml").write_text("""
        rpm = 1500
        acquisition = { time = 4, time_unit = "us", tach = 3 }
        channels = { one = { source = 1, unit = "g" }, two = { source = 2, unit = "g" } }
    """)
    runs = [f"{data}/berlin-balancing/Urunwucht_UE2.mat:data{{{n}}}" for n in (1, 2)]
    flags = "--machine", tmp_path / "rig.toml", "--trial", "1@0", "--json"
    odd = cli("balance", *runs, *flags).json()["disagreement"]
    assert odd["sensor"] == "two"
    assert weights(odd) == [pytest.approx(polar(0.317, 103), abs=0.006)]


@pytest.mark.parametrize(
    ("really", "words"),
    [
        ([(10j, 0), (0, 10j)], None),
        ([(-10j, 0), (0, -10j)], "counted the other way round"),
        ([(0, 10j), (10j, 0)], "planes were swapped"),
        ([(10j, 0), (10j, 10j)], "left on"),
        ([(10j, 0), (0, 30j)], "run 3 had 2.8 times"),
    ],
)
def test_trials_are_held_against_the_files_coefficients(cli, record, tmp_path, really, words):
    entries = "".join(
        f'[[influence]]\nrpm = 1500\nchannel = "{channel}"\nplane = "{plane}"\n'
        f"amp = {1.08 * abs(value) / 200}\nphase = {np.angle(value, deg=True) + 4}\n"
        for channel, row in zip(("de", "nde"), PER_GRAM, strict=True)
        for plane, value in zip(("left", "right"), row, strict=True)
    )
    (tmp_path / "fan.toml").write_text(MACHINE + entries)
    runs = record("0.npy"), record("1.npy", *really[0]), record("2.npy", *really[1])
    trials = "--trial", "left=10@90", "--trial", "right=10@90"
    first_line = cli("balance", *runs, "--machine", "fan.toml", *trials).out.split("\n\n")[0]
    assert ("fit nothing yet" in first_line) == bool(words)
    assert (words or "") in " ".join(first_line.split())


@pytest.mark.parametrize(
    ("second", "asked"), [("right=8@0", True), ("left=-9@45+right=8@0", False)]
)
def test_drilled_mass_that_a_later_run_does_not_list_is_asked_about(cli, record, second, asked):
    runs = record("0.npy"), record("1.npy", -polar(9, 45)), record("2.npy", -polar(9, 45), 8)
    trials = "--trial", "left=-9@45", "--trial", second
    result = cli("balance", *runs, "--machine", "fan.toml", *trials, "--json").json()
    assert ("Was it put back?" in " ".join(result["warnings"])) == asked
