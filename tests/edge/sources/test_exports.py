"""What instruments, microcontrollers and spreadsheets export, through `init` to a reading."""

from datetime import datetime, time, timedelta

import numpy as np
import pytest
from nptdms import ChannelObject, TdmsWriter
from scipy.io import savemat

from heavyspot import InputError
from heavyspot.machine import Acquisition
from heavyspot_edge.starter import draft_machine_file
from heavyspot_edge.whole_record import measure_recording
from tests import rigs
from tests.edge.dsp.test_tach import coupled, doublet, noisy
from tests.edge.sources.test_uneven import X1, paused, shaft
from tests.workbooks import write_workbook

TIME_S = np.arange(5000) / 2500
V, KEY = shaft(TIME_S)


@pytest.fixture
def started(tmp_path):
    """Return the machine file that `init` writes for these lines, and its reading."""

    def run(lines, name="run.csv", **given):
        path = tmp_path / name
        if lines is not None:
            path.write_text("".join(f"{line}\n" for line in lines), encoding="utf-8")
        starter = draft_machine_file(path, rpm=1480, given=Acquisition(**given))
        return starter, measure_recording(starter.machine, path).reading

    return run


def table(header, *columns, form="{:.6g}"):
    return [header, *(",".join(map(form.format, row)) for row in zip(*columns, strict=True))]


def assert_x1(reading, *, phased=True):
    x1 = next(iter(reading.channels.values())).x1
    assert (reading.rpm, x1.amp) == pytest.approx((1470, abs(X1)), rel=0.01)
    assert not phased or x1.phase == pytest.approx(60, abs=2)


def lvm(starts_s, *, x_columns, x0=False, mark=".", separator="\t", rate_hz=2048, late_s=0.0):
    lines = ["LabVIEW Measurement\t", "Writer_Version\t2", f"X_Columns\t{x_columns}"]
    lines += ["Date\t2026/01/05", "Time\t08:00:00.25", "***End_of_Header***\t"]
    between = "\t\t" if x_columns == "Multi" else "\t"
    count = 4 * rate_hz // len(starts_s)
    for start_s in starts_s:
        clock = datetime.min + timedelta(hours=8, seconds=0 if x0 else start_s)  # noqa: DTZ901
        first_s = start_s * x0
        rows = {"Samples": [count] * 2, "Date": ["2026/01/05"] * 2}
        rows |= {"Time": [f"{clock:%H:%M:%S.%f}"] * 2, "Y_Unit_Label": ["mm/s", "Volts"]}
        rows |= {"X_Dimension": ["Time"] * 2, "X0": [f"{first_s + s:.16E}" for s in (0, late_s)]}
        rows |= {"Delta_X": [f"{1 / rate_hz:.6f}"] * 2}
        lines += ["\t", "Channels\t2\t", *(f"{k}\t{a}{between}{b}\t" for k, (a, b) in rows.items())]
        names = "X_Value\tFan\tX_Value\tKey" if x_columns == "Multi" else "X_Value\tFan\tKey"
        lines += ["***End_of_Header***\t\t", f"{names}\tComment"]
        time_s = np.arange(count) / rate_hz
        signals = shaft(start_s + time_s)[0], shaft(start_s + late_s + time_s)[1]
        for x, v, key in zip(first_s + time_s, *signals, strict=True):
            own = f"{x + late_s:.6f}\t" * (x_columns == "Multi")
            lines.append(f"{x:.6f}" * (x_columns != "No") + f"\t{v:.6f}\t{own}{key:.6f}")
    return [line.replace(".", mark).replace("\t", separator) for line in lines]


@pytest.mark.parametrize("x_columns", ["No", "One", "Multi"])
@pytest.mark.parametrize(
    ("starts_s", "keys"),
    [
        ([0], {"mark": ","}),
        ([0], {"separator": ",", "late_s": 0.01}),
        (np.arange(4), {"x0": True}),
        (np.arange(64) / 16, {"mark": ","}),
        (np.arange(4) * 30.01, {}),
        (np.arange(4) * 30.01, {"x0": True}),
    ],
)
def test_labview(started, x_columns, starts_s, keys):
    starter, reading = started(lvm(starts_s, x_columns=x_columns, **keys), "run.lvm")
    assert starter.sample_rate_hz == pytest.approx(2048, rel=1e-3)
    assert [(key, c.unit) for key, c in starter.machine.channels.items()] == [("fan", "mm/s")]
    assert_x1(reading)


BODY = table("", V, KEY)[1:]
COUNTED = [f"{at},{line}," for at, line in enumerate(BODY)]
TIMED = [f"{time_s - 1:.5e},{line}" for time_s, line in zip(TIME_S, BODY, strict=True)]
SCOPES = {
    "Rigol": ["X,CH1,CH2,Start,Increment,", "Sequence,Volt,Volt,-1.0e+00,4.0e-04", *COUNTED],
    "Rigol, in the header": ["CH1(V),CH2(V),t0 =-1s, tInc = 0.0004,", *BODY],
    "Tektronix": [
        "Model,MSO2024",
        "Sample Interval,0.0004",
        "Vertical Units,V,V",
        "TIME,CH1,CH2",
        *TIMED,
    ],
    "Tektronix, no time": ["Record Length,5000", "Sample Interval,4.0e-04,s", "CH1,CH2", *BODY],
    "Siglent": [
        "Sample Interval,CH1:0.0004 CH2:0.0004",
        "Source,CH1,CH2",
        "Second,Volt,Volt",
        *TIMED,
    ],
    "Tektronix, by channel": ["Sample Interval,4e-04,,Sample Interval,4e-04", "CH1,CH2", *BODY],
    "Keysight": ["x-axis,1,2", "second,Volt,Volt", *TIMED],
    "Owon": ["Channel :,CH1,CH2", "Time interval :,400.00000uS", "", "index,CH1,CH2", *COUNTED],
    "a rate in samples": ["#Sampling rate: 2.5 kSa/s", "A,B", *BODY],
    "a unit in the name": ["Sample rate (kHz),2.5", "A,B", *BODY],
}


@pytest.mark.parametrize("vendor", SCOPES)
def test_oscilloscopes(started, vendor):
    starter, reading = started(SCOPES[vendor])
    assert (starter.sample_rate_hz, len(reading.channels)) == (2500, 1)
    assert next(iter(reading.channels.values())).x1.phase == pytest.approx(150, abs=2)  # integrated


@pytest.mark.parametrize(
    ("lines", "unit"),
    [
        (["t,a (in/sec)"], "in/s"),
        (["t,a [inches/second]"], "in/s"),
        (["t,a (in/s²)"], "in/s2"),
        (["t,a", "s,inch"], "in"),
        (["t,a (ft/s^2)"], "ft/s2"),
        (["t,a (m s^-2)"], "m/s2"),
        (["t,a (G's)"], "g"),
        (["t,a\uff08mm/s\uff09"], "mm/s"),
        (["t,a (mm/s)", "s,-"], "mm/s"),
        (["t,a_mm_s"], "mm/s"),
        (["t,a_mps2"], "m/s2"),
        (["Units: mm/s", "t,a"], "mm/s"),
        (["Unit,s,g", "t,a"], "g"),
        (["t,line in"], None),
    ],
)
def test_a_stated_unit_is_used(started, lines, unit):
    (channel,) = started([*lines, *table("", TIME_S, V)[1:]])[0].machine.channels.values()
    assert (channel.unit, channel.calibrated) == (unit, unit is not None)


@pytest.mark.parametrize(
    ("form", "names", "unit"),
    [
        ("X:{0},Y:{1},Z:{2}", "x y z", None),
        ("ax = {0}\tay = {1}\taz = {2}", "ax ay az", None),
        ("X: {0}  Y: {1}  Z: {2}  m/s^2 ", "x y z", "m/s2"),
        ("08:00:01.123 -> AcX = {0} | AcY = {1} | AcZ = {2} | Tmp = 2{2}", "acx acy acz", None),
        ("X={0}g, Y={1}g, Z={2}g", "x y z", "g"),
        (">x:{0}\n>y:{1}\n>z:{2}", "x y z", None),
        ('{{"x": {0}, "y": {1}, "z": {2}}}', "x y z", None),
        ("micros:{3} X:{0} Y:{1} Z:{2}", "x y z", None),
        (
            "Acceleration X: {0}, Y: {1}, Z: {2} m/s^2\nRotation X: {1}, Y: {2}, Z: {0} rad/s\n",
            "acceleration-x acceleration-y acceleration-z",
            "m/s2",
        ),
    ],
)
def test_labelled_lines(started, read, tmp_path, form, names, unit):
    rows = np.c_[V, -V / 2, 9.8 + V / 90].round(3)[:1500].tolist()
    lines = [form.format(*row, 400 * at) for at, row in enumerate(rows)]
    cut = lines[0][-6:], lines[-1][:12]
    starter, _ = started(["Range: 16", "Ready", cut[0], *lines[1:], cut[1]], sample_rate_hz=2500)
    channels = starter.machine.channels
    assert (list(channels), {c.unit for c in channels.values()}) == (names.split(), {unit})
    found = read(tmp_path / "run.csv", *(c.source for c in channels.values()), sample_rate_hz=2500)
    assert found.samples.T.tolist() == rows[1:]


@pytest.mark.parametrize("form", ["{0},{1},ID:5", "{0},{1},n={2}"])
def test_one_labelled_cell_leaves_a_table_a_table(started, form):
    lines = [form.format(*row) for row in np.c_[TIME_S, V, KEY * TIME_S].round(4)]
    assert_x1(started(["t,v (mm/s),note", *lines])[1], phased=False)


def test_a_labelled_line_that_lacks_a_value_is_named(started):
    lines = [f"X:{v:.3f},Y:{-v:.3f}" for v in V]
    lines[700] = "X:0.1"
    with pytest.raises(InputError, match="line 701: 'Y' is blank"):
        started(lines, sample_rate_hz=2500)


@pytest.mark.parametrize(
    "others",
    [
        "gx,gy,gz,temp",
        "GyroX,GyroY,GyroZ,Temperature",
        "wx (rad/s),Bx (µT),Roll(°),T(℃)",
        "mag_x,mag_y,mag_z,yaw",
    ],
)
@pytest.mark.parametrize("magnitude", ["Absolute acceleration (g)", "aT"])
def test_an_inertial_units_other_columns_are_left_out(started, others, magnitude):
    axes = np.random.default_rng(0).normal(0, 0.01, (3, 5000)) + np.outer([1, 0.5, 0], V / 100)
    axes[2] += 1
    drifts = np.random.default_rng(1).normal(0, 1, (4, 5000)).cumsum(axis=1)
    header = f"time,ax,ay,az,{magnitude},{others}"
    starter, _ = started(table(header, TIME_S, *axes, np.linalg.norm(axes, axis=0), *drifts))
    assert list(starter.machine.channels) == ["ax", "ay", "az"]


@pytest.mark.parametrize("polarity", [1, -1])
@pytest.mark.parametrize(
    "shape", [coupled, doublet, lambda turns: coupled(turns, mark=0.3, decay_turns=0.15)]
)
def test_a_two_way_tach_is_found(started, shape, polarity):
    time_s = np.arange(16_000) / 8000
    tach = noisy(polarity * shape(0.37 + 24.5 * time_s), 0)
    starter, reading = started(table("t,v (mm/s),aux", time_s, shaft(time_s)[0], tach))
    assert starter.machine.acquisition.tach == "aux"
    assert_x1(reading)


def test_a_logger_that_starts_again_repeats_its_header(started):
    first, second = (table("t,v (mm/s),key", TIME_S, *shaft(TIME_S + at)) for at in (0, 77.77))
    assert_x1(started(first + second)[1])


@pytest.mark.parametrize(("every", "pause_s"), [(25, 0.005), (25, 0.02), (10, 0.004)])
def test_a_tach_is_found_across_pauses(started, every, pause_s):
    time_s = paused(500, every, pause_s)
    assert_x1(started(table("t,v (mm/s),aux", time_s, *shaft(time_s)))[1])


def test_whole_seconds_show_where_bursts_part(started):
    time_s = paused(1000, 3000, 57.013, seconds=9)
    lines = [
        f"08:{s // 60:02.0f}:{s % 60 // 1:02.0f},{v}"
        for s, v in zip(time_s, shaft(time_s)[0], strict=True)
    ]
    assert_x1(started(["when,v (mm/s)", *lines], sample_rate_hz=1000)[1], phased=False)


def test_a_workbook(started, tmp_path, caplog):
    rows = [["Fan 7"], [], ["Time (s)", "DE (mm/s)", "Key"], *np.c_[TIME_S, V, KEY].tolist()]
    write_workbook(tmp_path / "run.xlsx", Notes=[["taken cold"]], Samples=rows)
    assert_x1(started(None, "run.xlsx")[1])
    assert "'Samples', is read, and not 'Notes'" in caplog.text
    assert_x1(started(None, "run.xlsx:samples")[1])
    with pytest.raises(InputError, match="has no sheet 'Sample'"):
        started(None, "run.xlsx:Sample")
    rows[50][1] = "overload"
    write_workbook(tmp_path / "run.xlsx", Samples=rows)
    with pytest.raises(InputError, match=r"run\.xlsx: line 51: 'DE \(mm/s\)' holds 'overload'"):
        started(None, "run.xlsx")


def test_a_workbooks_times_pass_midnight(started, tmp_path):
    start = datetime.combine(datetime.fromisoformat("2026-03-01"), time(23, 59, 59))
    time_s = np.arange(2000) / 500
    rows = [
        [start + timedelta(seconds=s), v] for s, v in zip(time_s, shaft(time_s)[0], strict=True)
    ]
    write_workbook(tmp_path / "run.xlsx", Sheet1=[["When", "v (mm/s)"], *rows])
    assert_x1(started(None, "run.xlsx")[1], phased=False)


def test_a_huge_or_damaged_workbook_is_refused(started, tmp_path):
    write_workbook(path := tmp_path / "run.xlsx", Sheet1=[[1], *[[]] * 9000, [None] * 9000 + [1]])
    with pytest.raises(InputError, match="limit of 10,000,000 cells"):
        started(None, "run.xlsx")
    path.write_bytes(path.read_bytes()[:-300])
    with pytest.raises(InputError, match="damaged"):
        started(None, "run.xlsx")


HZ = np.arange(1601) * 0.625
LINES = np.abs(np.random.default_rng(0).normal(0, 0.02, 1601)) + 9 * (np.arange(1601) == 39)
LEVELS = 7 + np.random.default_rng(0).normal(0, 0.2, 1601)


@pytest.mark.parametrize(
    "lines",
    [
        table("Frequency (Hz),Amplitude (mm/s)", HZ, LINES),
        table("f,re,im", HZ, LINES - 0.01, -LINES),
        table("CPM,ips", 60 * HZ, LINES),
        table("Order,Amp", HZ / 24.5, LINES),
        table("x,y", HZ, LINES),
        table("n,Level (dB)", np.arange(1601), 20 * np.log10(LINES)),
        table("", LINES),
    ],
    ids=lambda lines: lines[0],
)
def test_a_spectrum_is_refused(started, tmp_path, lines):
    with pytest.raises(InputError, match="is a spectrum"):
        started(lines, sample_rate_hz=1600)
    machine = rigs.machine(
        f"rpm = 1480\n[channels.a]\nsource = {1 + lines[1].count(',')}",
        acquisition={"sample_rate_hz": 1600},
    )
    with pytest.raises(InputError, match="is a spectrum"):
        measure_recording(machine, tmp_path / "run.csv")


def test_a_spectrum_in_other_formats_is_refused(started, tmp_path):
    savemat(tmp_path / "run.mat", {"freq": HZ, "Y": LINES - 0.01, "Fs": 2560})
    with TdmsWriter(tmp_path / "run.tdms") as writer:
        keys = {"wf_increment": 0.625, "wf_xname": "Frequency", "wf_xunit_string": "Hz"}
        writer.write_segment([ChannelObject("rig", "a", LINES - 0.01, keys)])
    labview = [line.replace("\tTime", "\tFrequency") for line in lvm([0], x_columns="One")]
    for lines, name in ((None, "run.mat"), (None, "run.tdms"), (labview, "run.lvm")):
        with pytest.raises(InputError, match="is a spectrum"):
            started(lines, name)


@pytest.mark.parametrize(
    ("header", "time_s", "given"),
    [
        ("Time (s),de", np.arange(1601) * 60.0, {}),
        ("Time (s),de", np.arange(1601) / 2, {}),
        ("Time (s),de", np.arange(1601) * 600.0, {"sample_rate_hz": 1000}),
        ("timestamp,de", 1.77e12 + np.arange(1601) * 3.6e6, {}),
        ("n,Velocity RMS", np.arange(1601), {"sample_rate_hz": 1000}),
        ("n,de (mm/s)", np.arange(1601), {"sample_rate_hz": 1000}),
    ],
)
def test_a_trend_of_levels_is_sent_to_replay(started, header, time_s, given):
    with pytest.raises(InputError, match=r"trend of levels.*heavyspot replay"):
        started(table(header, time_s, LEVELS, form="{:.15g}"), **given)


def test_a_row_for_each_day_is_a_trend(started):
    lines = [f"2026-03-{day:02},{level:.2f}" for day, level in enumerate(LEVELS[:30], start=1)]
    with pytest.raises(InputError, match="trend of levels"):
        started(["Date,de", *lines], sample_rate_hz=1000)


def test_waveforms_that_are_never_negative_are_read(started):
    assert_x1(started(table("t,level (mm/s),key", TIME_S, V + 500, KEY))[1])
