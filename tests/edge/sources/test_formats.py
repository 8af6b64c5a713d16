import contextlib
import struct
import sys
import tracemalloc
from datetime import UTC, datetime

import numpy as np
import pytest
import pyuff
import soundfile
from hypothesis import given
from hypothesis import strategies as st
from nptdms import ChannelObject, TdmsWriter
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

from heavyspot.errors import InputError
from heavyspot_edge.sources.recording import open_recording


def write_tdms(path, rows, size=None, **properties):
    size = size or rows.shape[1]
    with TdmsWriter(path) as writer:
        for start in range(0, rows.shape[1], size):
            writer.write_segment(
                [
                    ChannelObject("rig", f"ai{at}", row, {"wf_increment": 1 / 25_600, **properties})
                    for at, row in enumerate(rows[:, start : start + size])
                ]
            )


def write_uff(path, rows, **keys):
    sets = [
        {
            "type": 58,
            "id1": f"acc {at}",
            "func_type": 1,
            "rsp_node": at + 1,
            "rsp_dir": 3,
            "ref_node": 0,
            "ref_dir": 0,
            "abscissa_spacing": 1,
            "abscissa_spec_data_type": 17,
            "ordinate_spec_data_type": 12,
            "orddenom_spec_data_type": 0,
            "ordinate_axis_units_lab": "m/s2",
            "x": np.arange(len(row)) / 25_600,
            "data": row,
            **keys,
        }
        for at, row in enumerate(rows)
    ]
    path.unlink(missing_ok=True)
    pyuff.UFF(str(path)).write_sets(sets, mode="add", force_double=keys.get("ord_data_type") != 2)


def write_mat73(path, content):
    h5py = pytest.importorskip("h5py")

    """As MATLAB does: sides reversed, a class on each node, and cells by reference."""

    def put(group, name, value):
        if isinstance(value, dict):
            node, kind = group.create_group(name), "struct"
            for key, inner in value.items():
                put(node, key, inner)
        elif isinstance(value, list):
            store = file.require_group("#refs#")
            held = [[put(store, str(len(store)), inner).ref] for inner in value]
            node, kind = group.create_dataset(name, data=held, dtype=h5py.ref_dtype), "cell"
        else:
            array = np.atleast_2d(value).T
            node, kind = group.create_dataset(name, data=array, compression=1), "double"
        node.attrs["MATLAB_class"] = np.bytes_(kind)
        return node

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in content.items():
            put(file, name, value)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


WRITERS = {
    "hdf5.mat": lambda path, rows: write_mat73(path, {"x": rows.T}),
    "run.wav": lambda path, rows: soundfile.write(path, rows.T, 25_600, subtype="DOUBLE"),
    "run.npy": lambda path, rows: np.save(path, rows),
    "plain.mat": lambda path, rows: savemat(path, {"x": rows.T}),
    "packed.mat": lambda path, rows: savemat(path, {"s": {"x": rows.T}}, do_compression=True),
    "level4.mat": lambda path, rows: savemat(path, {"x": rows}, format="4"),
    "run.tdms": write_tdms,
    "text.uff": write_uff,
    "binary.uff": lambda path, rows: write_uff(path, rows, binary=1),
}


@pytest.mark.parametrize("name", WRITERS)
def test_blocks_are_consecutive_and_the_short_one_is_kept(tmp_path, machine, rows, name):
    WRITERS[name](path := tmp_path / name, rows)
    with open_recording(path, machine(3, 1, tach=2, sample_rate_hz=25_600)) as recording:
        assert recording.length == 40_000
        next(recording.blocks(0.1))
        blocks = list(recording.blocks(0.5))
    assert [block.offset_s for block in blocks] == [0, 0.5, 1, 1.5]
    assert_allclose(np.hstack([block.samples for block in blocks]), rows[[2, 0]], rtol=1e-10)
    assert_allclose(np.hstack([block.tach for block in blocks]), rows[1], rtol=1e-10)


@pytest.mark.parametrize("name", [name for name in WRITERS if not name.endswith(".uff")])
def test_nan_is_refused_with_its_place(tmp_path, refusal, rows, name):
    rows[1, 300] = np.nan
    WRITERS[name](path := tmp_path / name, rows[:, :500])
    assert "sample 301:" in refusal(path, 2, sample_rate_hz=25_600)


@pytest.mark.parametrize("name", [name for name in WRITERS if name != "hdf5.mat"])
def test_damage_never_crashes(tmp_path, read, rows, name):
    WRITERS[name](path := tmp_path / name, rows[:, :20])
    sound = path.read_bytes()

    @given(st.dictionaries(st.integers(0, min(len(sound), 1200) - 1), st.integers(0, 255)))
    def check(changes):
        path.write_bytes(bytes(changes.get(at, byte) for at, byte in enumerate(sound)))
        with contextlib.suppress(InputError):
            assert np.isfinite(read(path, 1, 2, sample_rate_hz=25_600).samples).all()

    check()


@pytest.mark.parametrize("name", [name for name in WRITERS if name != "text.uff"])
def test_a_recording_is_never_held_whole(tmp_path, machine, name):
    rows = np.tile(np.arange(1000.0), (2, 500))
    WRITERS[name](path := tmp_path / name, rows)
    tracemalloc.start()
    try:
        with open_recording(path, machine(1, sample_rate_hz=25_600)) as recording:
            total = sum(block.samples.sum() for block in recording.blocks(0.1))
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert total == rows[0].sum()
    assert peak < rows[0].nbytes


@pytest.mark.parametrize("container", ["WAV", "RF64", "WAVEX"])
@pytest.mark.parametrize("subtype", ["PCM_16", "PCM_24", "PCM_32", "FLOAT"])
def test_wav_is_scaled_to_one(tmp_path, read, rows, container, subtype):
    soundfile.write(path := tmp_path / "run.bin", rows.T, 8000, subtype=subtype, format=container)
    found = read(path, 1, 2, 3)
    assert found.rate_hz == 8000
    assert_allclose(found.samples, rows, atol=4e-5)


def test_a_rate_that_contradicts_the_header_is_refused(tmp_path, refusal, rows):
    soundfile.write(path := tmp_path / "run.wav", rows.T, 48_000)
    assert "48000 Hz, but the machine file's" in refusal(path, 1, sample_rate_hz=44_100)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("dtype", [">f4", "<i2"])
def test_npy_in_any_orientation(tmp_path, read, rows, order, dtype):
    rows = (rows * 1000).astype(dtype)
    for array in (rows, rows.T):
        np.save(path := tmp_path / "run.npy", np.asarray(array, order=order))
        assert_array_equal(read(path, 1, 2, 3, sample_rate_hz=1000).samples, rows)


def test_npy_fields_are_named_and_may_be_dates(tmp_path, read, rows):
    records = np.zeros(100, [("at", "M8[us]"), ("note", "U3"), ("ось", "f8")])
    records["at"], records["ось"] = np.arange(100) * 250, rows[0, :100]
    with pytest.warns(UserWarning, match="format 3.0"):
        np.save(path := tmp_path / "run.npy", records)
    found = read(path, "ось")
    assert found.rate_hz == 4000
    assert_array_equal(found.samples, rows[:1, :100])


@pytest.mark.parametrize(
    ("array", "cause"),
    [
        (np.array([{}, {}]), "pickled"),
        (np.ones(9, complex), "complex"),
        (np.ones((2, 3, 4)), "dimensions"),
        (np.ones((0, 3)), "no samples"),
    ],
)
def test_npy_that_holds_no_samples(tmp_path, refusal, array, cause):
    np.save(path := tmp_path / "run.npy", array)
    assert cause in refusal(path, 1, sample_rate_hz=1000)


@pytest.mark.parametrize("packed", [False, True])
def test_mat_variables_fields_and_cells(tmp_path, read, refusal, rows, packed):
    cells = np.empty(3, object)
    cells[:] = [rows[:2].T, rows[1:].T, np.empty((0, 0))]
    bearing = {"note": "x", "rate": 25, "gs": rows[0], "sr": np.uint16(4000)}
    content = {"data": cells, "bearing": bearing, "X1_DE": rows[2], "z": rows[0] * 1j, "Fs": 8000}
    savemat(path := tmp_path / "run.mat", content, do_compression=packed)
    assert read(path, "bearing.gs").rate_hz == 4000
    assert read(path, "*_DE").rate_hz == 8000
    assert_array_equal(read(f"{path}:bearing", "gs").samples, rows[:1])
    assert_array_equal(read(f"{path}:data{{2}}", 1, 2).samples, rows[1:])
    assert_array_equal(read(path, "data{1}(:,2)").samples, rows[1:2])
    assert f"{path}:data{{1}}" in refusal(path, 1)
    assert "data{2} (40000 x 2)" in refusal(f"{path}:data{{3}}", 1)
    assert "z is complex" in refusal(path, "z")
    assert "differ in rate" in refusal(path, "bearing.gs", "X1_DE")


def test_mat_73_variables_fields_and_cells(tmp_path, read, refusal, rows):
    content = {"data": [rows[:2].T, rows[1:]], "bearing": {"gs": rows[0], "sr": 4000.0}}
    write_mat73(path := tmp_path / "run.mat", content | {"Fs": 8000.0, "z": rows[0] * 1j})
    h5py = pytest.importorskip("h5py")
    with h5py.File(path, "r+") as file:
        file["elsewhere"] = h5py.ExternalLink("other.mat", "/x")
    assert read(path, "bearing.gs").rate_hz == 4000
    assert read(f"{path}:data{{1}}", 1).rate_hz == 8000
    assert_array_equal(read(f"{path}:data{{1}}", 1, 2).samples, rows[:2])
    assert_array_equal(read(f"{path}:data{{2}}", 1, 2).samples, rows[1:])
    assert "z is complex" in refusal(path, "z")
    assert "there is no 'elsewhere'" in refusal(path, "elsewhere")


def test_mat_sources_must_be_equally_long(tmp_path, refusal, rows):
    savemat(path := tmp_path / "run.mat", {"a": rows[0], "b": rows[1, :999]})
    assert "'b' has 999 samples" in refusal(path, "a", "b", sample_rate_hz=1000)


@pytest.mark.parametrize("head", [b"MATLAB 7.3 MAT-file", b"MATLAB 5.0 MAT-file", b"a text"])
def test_an_unreadable_mat_says_how_to_save_it(tmp_path, refusal, head):
    (path := tmp_path / "run.mat").write_bytes(head.ljust(600))
    assert "'-v7'" in refusal(path, 1)


def test_without_h5py_a_mat_73_file_says_what_to_install(tmp_path, refusal, monkeypatch):
    monkeypatch.setitem(sys.modules, "heavyspot_edge.sources.mat73", None)
    (path := tmp_path / "run.mat").write_bytes(b"MATLAB 7.3 MAT-file".ljust(600))
    assert "pip install h5py" in refusal(path, 1)


def test_damage_inside_compressed_samples_is_noticed(tmp_path, refusal, rows):
    savemat(path := tmp_path / "run.mat", {"x": rows.T}, do_compression=True)
    raw = bytearray(path.read_bytes())
    raw[5000] ^= 1
    path.write_bytes(raw)
    assert "damaged" in refusal(path, 1, sample_rate_hz=1000)


@pytest.mark.parametrize(("repeats", "size"), [(1, 999), (4, None), (4, 100_000)])
def test_tdms_is_scaled_and_dated(tmp_path, read, rows, caplog, repeats, size):
    rows = np.tile(rows, repeats)
    scaling = {
        "NI_Number_Of_Scales": 1,
        "NI_Scale[0]_Scale_Type": "Linear",
        "NI_Scale[0]_Linear_Slope": 2.0,
        "NI_Scale[0]_Linear_Y_Intercept": 1.0,
    }
    start = np.datetime64("2026-03-01T08:00:00", "us")
    path = tmp_path / "run.tdms"
    write_tdms(path, rows, size, wf_start_time=start, unit_string="mm/s", **scaling)
    found = read(path, "rig/ai2", "ai0", unit="g")
    assert (found.rate_hz, found.started) == (25_600, datetime(2026, 3, 1, 8, tzinfo=UTC))
    assert_array_equal(found.samples, 2 * rows[[2, 0]] + 1)
    assert "is in mm/s" in caplog.text


@pytest.mark.parametrize("interleaved", [False, True])
def test_a_large_tdms_segment_of_many_chunks(tmp_path, read, rows, interleaved):
    rows = np.tile(rows, 3)
    write_tdms(path := tmp_path / "run.tdms", rows[:, :1000])
    raw = path.read_bytes()
    mask, version, _, header_size = struct.unpack_from("<IIQQ", raw, 4)
    body = (rows.T if interleaved else rows.reshape(3, -1, 1000).swapaxes(0, 1)).tobytes()
    lead = (mask | 32 * interleaved, version, header_size + len(body), header_size)
    path.write_bytes(raw[:4] + struct.pack("<IIQQ", *lead) + raw[28 : 28 + header_size] + body)
    assert_array_equal(read(path, 1, 2, 3).samples, rows)


@pytest.mark.parametrize("binary", [0, 1])
@pytest.mark.parametrize("even", [0, 1])
@pytest.mark.parametrize("precision", [2, 4])
def test_uff_in_every_real_form(tmp_path, read, rows, binary, even, precision):
    rows, path = rows[:, :1001], tmp_path / "run.unv"
    write_uff(path, rows, binary=binary, abscissa_spacing=even, ord_data_type=precision)
    if binary and precision == 2:  # pyuff before 2.8 writes doubles, whatever its header says
        for row in rows:
            values = row if even else np.c_[np.arange(1001) / 25_600, row]
            path.write_bytes(
                path.read_bytes().replace(values.tobytes(), values.astype("f4").tobytes())
            )
    found = read(path, "acc 2", "1:+Z")
    assert found.rate_hz == 25_600
    assert_allclose(found.samples, rows[[2, 0]], rtol=1e-5)


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("abscissa", ["f4", "f8"])
def test_uff_58b_with_either_abscissa_beside_doubles(tmp_path, read, rows, order, abscissa):
    write_uff(path := tmp_path / "run.uff", rows[:1, :10], binary=1)
    lines = path.read_bytes().split(b"\n")[:13]
    lines[1] = b"    58b%6d" % (1 + (order == ">")) + lines[1][13:]
    lines[8] = b"%10d%10d%10d" % (4, 1001, 0) + lines[8][30:]
    pairs = np.zeros((3, 1001), [("x", order + abscissa), ("y", order + "f8")])
    pairs["x"], pairs["y"] = np.arange(1001) / 25_600, rows[:, :1001]
    path.write_bytes(b"".join(b"\n".join([*lines, row.tobytes() + b"    -1\n"]) for row in pairs))
    found = read(path, 1, 2, 3)
    assert found.rate_hz == 25_600
    assert_array_equal(found.samples, rows[:, :1001])


def test_uff_spectra_are_not_taken_for_samples(tmp_path, refusal, rows):
    write_uff(path := tmp_path / "run.uff", rows[:, :50], func_type=2, abscissa_spec_data_type=18)
    assert "export time records" in refusal(path, 1)


def test_what_is_no_file_is_refused(tmp_path, refusal):
    assert "No such file" in refusal(tmp_path / "absent.csv", 1)
    assert "is a folder" in refusal(tmp_path, 1)
