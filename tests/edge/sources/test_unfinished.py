"""Files that a logger never closed, or that were cut short."""

import struct

import numpy as np
import pytest
import soundfile
from numpy.testing import assert_allclose, assert_array_equal

from tests.edge.sources.test_formats import WRITERS, write_tdms


@pytest.mark.parametrize("name", ["run.npy", "plain.mat", "packed.mat", "hdf5.mat"])
def test_a_truncated_file_with_no_whole_row_is_refused(tmp_path, refusal, rows, name):
    WRITERS[name](path := tmp_path / name, rows[:, :500])
    path.write_bytes(path.read_bytes()[:-1000])
    assert "cut short" in refusal(path, 1, sample_rate_hz=25_600)


@pytest.mark.parametrize("cut", [1000, 1003, 2222])
@pytest.mark.parametrize(
    "name", ["run.wav", "level4.mat", "run.tdms", "text.uff", "binary.uff", "rows.npy", "run.csv"]
)
def test_a_truncated_file_is_read_as_far_as_it_is_whole(tmp_path, read, rows, caplog, name, cut):
    write = WRITERS | {
        "rows.npy": lambda path, rows: np.save(path, rows.T.copy()),
        "run.csv": lambda path, rows: np.savetxt(path, rows.T, "%.11e", ","),
    }
    write[name](path := tmp_path / name, rows[:, :500])
    path.write_bytes(path.read_bytes()[:-cut])
    samples = read(path, 1, 2, 3, sample_rate_hz=25_600).samples
    assert 500 - cut // 8 - 1 <= samples.shape[1] < 500
    assert_allclose(samples, rows[:, : samples.shape[1]], rtol=1e-10)
    assert "read as far as it is whole" in caplog.text


@pytest.mark.parametrize("subtype", ["PCM_U8", "PCM_16", "PCM_24", "FLOAT"])
@pytest.mark.parametrize("declared", [0, 6000, 0xFFFFFFFF])
@pytest.mark.parametrize("reserved", [0, 50_000])
def test_a_wav_whose_header_was_not_updated(
    tmp_path, read, rows, caplog, subtype, declared, reserved
):
    soundfile.write(path := tmp_path / "run.wav", rows.T, 8000, subtype=subtype)
    whole, raw = read(path, 1, 2, 3).samples, path.read_bytes()
    at = raw.index(b"data") + 4
    path.write_bytes(raw[:at] + struct.pack("<I", declared) + raw[at + 4 :] + bytes(reserved))
    assert_array_equal(read(path, 1, 2, 3).samples, whole)
    assert "unfinished" in caplog.text


def test_tags_after_a_wavs_samples_are_no_samples(tmp_path, read, rows, caplog):
    soundfile.write(path := tmp_path / "run.wav", rows.T, 8000)
    path.write_bytes(path.read_bytes() + b"LIST" + struct.pack("<I", 40) + b"INFO" * 10)
    assert read(path, 1).samples.shape == (1, 40_000)
    assert not caplog.text


@pytest.mark.parametrize("has_length", [True, False])
def test_an_unfinished_flac(tmp_path, read, rows, caplog, has_length):
    soundfile.write(path := tmp_path / "run.flac", rows.T, 8000)
    raw = bytearray(path.read_bytes()[:-60_000])
    raw[22:26] = raw[22:26] if has_length else bytes(4)
    path.write_bytes(raw)
    samples = read(path, 1, 2, 3).samples
    assert samples.shape[1] > 24_000
    assert_allclose(samples, rows[:, : samples.shape[1]], atol=4e-5)
    assert "unfinished" in caplog.text


@pytest.mark.parametrize("repeats", [1, 4])
@pytest.mark.parametrize("ending", ["open", "zeros", "half a header"])
def test_an_unfinished_tdms_keeps_every_sample(tmp_path, read, rows, caplog, ending, repeats):
    write_tdms(path := tmp_path / "run.tdms", rows := np.tile(rows, repeats), 100_000)
    raw = path.read_bytes()
    last = raw.rindex(b"TDSm")
    endings = {"zeros": raw + bytes(5000), "half a header": raw + raw[last : last + 60]}
    path.write_bytes(endings.get(ending, raw[: last + 12] + b"\xff" * 8 + raw[last + 20 :]))
    assert_array_equal(read(path, 1, 2, 3).samples, rows)
    assert ["as far as it is whole" in message for message in caplog.messages] == [True]
