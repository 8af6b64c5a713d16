"""Files whose rows are not what they seem: each gives the true figures, or says why not."""

import numpy as np
import pytest
from nptdms import ChannelObject, TdmsWriter
from scipy import signal
from scipy.io import savemat

from heavyspot import InputError
from heavyspot.machine import Acquisition
from heavyspot_edge.dropouts import find_dropouts
from heavyspot_edge.sources.timing.seams import breaks_at
from heavyspot_edge.starter import draft_machine_file
from heavyspot_edge.whole_record import measure_recording
from tests import rigs
from tests.edge.sources.test_uneven import X1, assert_true, shaft, spec

RATE_HZ = 2000
INDEX = np.arange(8000)
TIME_S = INDEX / RATE_HZ
V, K = shaft(TIME_S)
NOISE = np.random.default_rng(3).standard_normal(len(INDEX))


@pytest.fixture
def table(tmp_path):
    def write(header, *columns):
        rows = zip(*(np.asarray(column).tolist() for column in columns), strict=True)
        lines = [header, *(",".join(map(str, row)) for row in rows)]
        (path := tmp_path / "run.csv").write_text("\n".join(filter(None, lines)) + "\n")
        return path

    return write


def drafted(path, rate_hz=None):
    return draft_machine_file(path, rpm=1480, given=Acquisition(sample_rate_hz=rate_hz))


def reading(path, rate_hz=None):
    return measure_recording(drafted(path, rate_hz).machine, path).reading


def refused(path, match, rate_hz=None):
    with pytest.raises(InputError, match=match):
        drafted(path, rate_hz)


@pytest.mark.parametrize(
    ("name", "labels"), [("Sensor ID", ["DE", "NDE"]), ("channel", [0, 1]), ("wo", ["a", "b"])]
)
@pytest.mark.parametrize("run", [1, 50])
def test_sensors_that_take_turns_in_one_column_are_refused(table, name, labels, run):
    which = INDEX // run % 2
    path = table(f"time (s),{name},v (mm/s)", INDEX // 2 / RATE_HZ, np.take(labels, which), V)
    refused(path, "rows of several sensors.*one column per sensor")


@pytest.mark.parametrize("labels", [["x", "y"], [1, 2]])
def test_sensors_one_after_another_are_refused(table, labels):
    path = table("time (s),axis,v (mm/s)", np.tile(TIME_S, 2), np.repeat(labels, 8000), [*V, *-V])
    refused(path, "rows of several sensors")


def test_sensors_without_labels_are_refused(table):
    clean = shaft(TIME_S, noise=0.01)[0]
    path = table("time (s),v (mm/s)", np.repeat(TIME_S, 2), np.c_[clean, -clean].ravel())
    refused(path, "each time stands in 2 rows")


def test_one_sensors_name_and_a_status_are_no_turns(table):
    status = np.where(NOISE > 1, "late", "ok")
    assert_true(reading(table("time (s),sensor,status,v (mm/s)", TIME_S, ["DE"] * 8000, status, V)))


def in_blocks(table, size, pause_s, noise=0.3):
    time_s = TIME_S + INDEX // size * pause_s
    return table(
        "time (s),v (mm/s)", np.repeat(time_s[::size], size).round(6), shaft(time_s, noise=noise)[0]
    )


@pytest.mark.parametrize(("size", "pause_s"), [(1000, 0.13), (2000, 7.0)])
def test_blocks_with_one_stamp_need_the_rate_and_are_measured_alone(table, size, pause_s):
    refused(path := in_blocks(table, size, pause_s), "--sample-rate-hz")
    assert_true(reading(path, RATE_HZ))


def test_pauses_that_noise_hides_are_known_by_the_stamps(table, caplog):
    refused(in_blocks(table, 200, 0.0417, noise=30), "a pause may lie.*--sample-rate-hz")
    drafted(in_blocks(table, 2000, 7.0, noise=300), RATE_HZ)
    assert "each block is measured alone" in caplog.text


def test_a_counter_that_skips_is_no_time(table):
    kept = INDEX // 20 % 23 != 9
    refused(table("sample,v (mm/s)", INDEX[kept], V[kept]), "give --sample-rate-hz")


def test_blocks_of_under_three_turns_are_refused(table):
    refused(in_blocks(table, 100, 0.013), "too little lies between", RATE_HZ)


def test_blocks_without_a_pause_are_read_as_one(table, caplog):
    assert_true(reading(in_blocks(table, 250, 0)))
    assert "only if no pause" in caplog.text


@pytest.mark.parametrize("size", [8, 50, 1000])
def test_a_signal_that_runs_on_has_no_seams(size):
    rng = np.random.default_rng(size)
    rows = np.vstack([V, np.round(V), shaft(TIME_S, noise=0)[0], rng.standard_normal((30, 8000))])
    assert not breaks_at(rows, np.arange(size, 8000, size))


@pytest.mark.parametrize(
    ("name", "count"),
    [
        ("n", INDEX),
        ("", INDEX + 7),
        ("seq", INDEX % 256),
        ("cnt", INDEX % 64),
        ("packet", INDEX // 20),
    ],
)
@pytest.mark.parametrize("is_lossy", [True, False])
def test_a_counter_shows_lost_samples(table, caplog, name, count, is_lossy):
    kept = (INDEX // 20 % 23 != 9) | (not is_lossy)
    assert_true(reading(table(f"{name},v (mm/s),k", count[kept], V[kept], K[kept]), RATE_HZ))
    assert ("shows lost samples" in caplog.text) == is_lossy


def test_a_counter_overrules_a_time_that_was_worked_out(table):
    kept = INDEX // 20 % 23 != 9
    assert_true(reading(table("time (s),n,v (mm/s)", TIME_S[: kept.sum()], INDEX[kept], V[kept])))


@pytest.mark.parametrize("size", [1000, 2048])
def test_a_count_that_starts_again_parts_the_bursts(table, size):
    time_s = TIME_S + INDEX // size * 30.013
    assert_true(reading(table("index,v (mm/s)", INDEX % size, shaft(time_s)[0]), RATE_HZ))


@pytest.mark.parametrize(
    ("header", "per_s"),
    [
        ("Time (s),v (mm/s),Time (s),k", 1),
        ("time,v (mm/s),time.1,k", 1),
        ("t_ms,v_mms,t2_ms,k", 1e3),
    ],
)
def test_a_tach_keeps_its_own_time(table, header, per_s):
    late_s = TIME_S + 0.0125
    found = reading(table(header, per_s * TIME_S, V, per_s * late_s, shaft(late_s)[1]))
    assert found.speed.source == "tach"
    assert_true(found)


def test_a_variable_keeps_the_time_that_bears_its_name(tmp_path):
    late_s = TIME_S + 0.0125
    savemat(
        path := tmp_path / "run.mat", {"t_k": late_s, "k": shaft(late_s)[1], "v": V, "t": TIME_S}
    )
    assert_true(measure_recording(spec(), path).reading)


def test_a_column_at_another_rate_is_left_out(table):
    path = table("t_v (s),v (mm/s),t_w (s),w (mm/s)", TIME_S, V, TIME_S / 2, shaft(TIME_S / 2)[0])
    assert "another rate" in drafted(path).left_out["'w (mm/s)'"]
    machine = rigs.machine("rpm = 1480", channels={name: {"unit": "mm/s"} for name in "vw"})
    with pytest.raises(InputError, match="not sampled at the same times"):
        measure_recording(machine, path)


def test_a_faster_tach_does_not_displace_the_vibration(tmp_path):
    tach = shaft(np.arange(16000) / 4000)[1]
    savemat(path := tmp_path / "run.mat", {"v_mms": V, "fs": 2000, "tach": tach, "fs_tach": 4000})
    assert_true(reading(path))


@pytest.mark.parametrize("filled", [INDEX > 2500, INDEX < 5000, INDEX // 900 % 3 == 1])
@pytest.mark.parametrize("offset", [0, -100])
def test_stretches_of_zeros_are_left_out(table, caplog, filled, offset):
    assert_true(reading(table("time (s),v (mm/s),k", TIME_S, (V + offset) * ~filled, K)))
    assert "filled with zeros" in caplog.text


@pytest.mark.parametrize("filled", [INDEX > 150, INDEX // 30 % 4 == 1])
def test_too_little_between_the_zeros_is_refused(table, filled):
    refused(table("time (s),v (mm/s)", TIME_S, V * ~filled), "filled with zeros.*too little")


def test_one_channel_that_drops_out_is_a_sensors_fault(table):
    found = reading(table("time (s),v (mm/s),w (mm/s)", TIME_S, V, np.where(INDEX > 6000, 1.5, V)))
    assert found.channels["v"].x1.amp == pytest.approx(abs(X1), rel=0.02)
    assert list(found.channels["w"].quality) == ["dead"]


def test_clipping_and_a_coarse_converter_are_no_dropouts():
    slow = shaft(TIME_S / 20, noise=0)[0]
    for samples in (V.clip(-6, 6), np.round(0.3 * NOISE), np.round(100 * slow), np.repeat(V, 10)):
        assert find_dropouts(samples) is None


@pytest.mark.parametrize(("unit", "level"), [("um", 120), ("m/s2", 30), ("g", 0.4)])
def test_a_fast_trend_is_refused(table, unit, level):
    path = table(f"time (s),DE ({unit})", INDEX / 125, level * (1 + 0.002 * NOISE))
    refused(path, "trend of levels.*heavyspot replay")


def test_gravity_and_a_probes_gap_are_no_trend(table):
    assert reading(table("time (s),z (g)", INDEX / 125, 1 + 0.0005 * NOISE)).state == "stopped"
    orbit = reading(table("time (s),x (um)", INDEX / 125, 1200 + shaft(INDEX / 125)[0]))
    assert orbit.channels["x"].x1.amp == pytest.approx(2 * 2**0.5 * abs(X1), rel=0.02)


def test_signed_spectra_are_refused(table):
    lines = np.fft.rfft(V * np.hanning(8000)) / 2000
    for header in ("Real (g),Imag (g)", "a (g),b (g)"):
        refused(table(header, lines.real, lines.imag), "is a spectrum", RATE_HZ)
    refused(table("a", 20 * np.log10(abs(lines))), "is a spectrum", RATE_HZ)
    refused(table("X,Y (g)", np.arange(len(lines)) / 4, abs(lines)), "is a spectrum", RATE_HZ)


def test_a_count_under_one_column_is_a_footer(table, caplog):
    assert_true(reading(table("v (mm/s)", [*V, " ", len(V)]), RATE_HZ))
    assert "footer" in caplog.text


def test_a_glitch_makes_no_spectrum(table):
    assert drafted(table("v (mm/s)", V + 1e5 * (INDEX == 70)), RATE_HZ).duration_s == 4


@pytest.mark.parametrize("change", [{"unit_string": "in/s"}, {"wf_increment": 0.001}])
def test_a_tdms_channel_that_changes_its_meaning_is_refused(tmp_path, change):
    first = {"unit_string": "mm/s", "wf_increment": 1 / RATE_HZ}
    with TdmsWriter(path := tmp_path / "run.tdms") as writer:
        for properties in (first, first, first | change):
            writer.write_segment([ChannelObject("g", "v", V, properties)])
    refused(path, f"changes its {next(iter(change))} .* at sample 16001")


def test_a_header_that_changes_is_named(table):
    path = table("time (s),v (mm/s)", TIME_S, V)
    path.write_text(path.read_text() + path.read_text().replace("mm/s", "in/s"))
    refused(path, "line 8002: the header differs from the first, with 'v .in/s.'")


def test_init_names_its_option_and_no_machine_file(table):
    refused(table("time (s),v (mm/s)", TIME_S, V), "but --sample-rate-hz is 3000", 3000)


@pytest.mark.parametrize(("mark", "corner_hz"), [(0.3, 15), (0.45, 6)])
def test_init_knows_a_wide_mark_through_a_sound_card(table, mark, corner_hz):
    time_s = np.arange(16000) / 16000
    square = np.convolve(24.5 * time_s % 1 < mark, np.ones(9) / 9, "same")
    tach = signal.lfilter(*signal.butter(1, corner_hz, "high", fs=16000), square)
    machine = drafted(table("v (mm/s),right", shaft(time_s)[0], tach), 16000).machine
    assert (machine.acquisition.tach, list(machine.channels)) == ("right", ["v"])


@pytest.mark.parametrize(
    ("unit", "m_s2"), [("Gal", 0.01), ("µm/s²", 1e-6), ("0.01 m/s2", 0.01), ("1e-3 g", 0.00980665)]
)
def test_init_knows_units_of_acceleration(table, unit, m_s2):
    found = reading(table(f"time (s),a ({unit})", TIME_S, V / m_s2))
    assert found.channels["a"].x1.amp == pytest.approx(1e3 * abs(X1) / (2 * np.pi * 24.5), rel=0.02)
