"""The form in which samples are sent and stored."""

import zlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from heavyspot.errors import InputError
from heavyspot.waveform import MAX_WAVEFORM_BYTES, Capture, Sensor, Waveform, pack, unpack
from tests.rigs import START


def waveform(samples, tach=None):
    channels = {f"{row:02}" + "é" * 126: Sensor(unit="g") for row in range(len(samples))}
    capture = Capture(machine="fan", time=START, sample_rate_hz=8000, channels=channels)
    return Waveform(capture, np.asarray(samples, float), tach)


@given(st.integers(0, 99), st.floats(1e-6, 1e6), st.floats(-100, 100), st.booleans())
def test_samples_come_back_to_sixteen_bits_of_their_range(seed, size, offset, has_tach):
    random = np.random.default_rng(seed)
    rows = [size * (offset + random.normal(size=200)), np.full(200, offset)]
    sent = waveform(rows, (np.arange(200) % 9 == 0) * 5.0 if has_tach else None)
    back = unpack(pack(sent))
    assert back.capture == sent.capture
    assert np.abs(back.samples - rows).max() <= np.ptp(rows[0]) / 131_000
    assert back.tach == pytest.approx(sent.tach) if has_tach else back.tach is None


def test_the_most_channels_of_noise_fit_a_message_and_keep_their_start():
    rows = np.random.default_rng(1).uniform(-1, 1, (64, 20_000))
    payload = pack(waveform(rows, rows[0]))
    assert len(payload) <= MAX_WAVEFORM_BYTES
    assert np.abs(unpack(payload).samples[:, :7000] - rows[:, :7000]).max() < 1e-4


def test_a_damaged_or_swollen_message_is_refused_with_its_cause():
    payload = pack(waveform([np.sin(np.arange(500))]))
    head = payload.partition(b"\n")[0]
    for bad, why in (
        (payload[:-9], "damaged"),
        (head + b"\n" + zlib.compress(bytes(50_000_000)), "not as many"),
        (payload.replace(b'"g"', b'"volt"', 1), "unknown unit"),
        (b"{}", "first line"),
        (bytes(MAX_WAVEFORM_BYTES + 1), "over the limit"),
    ):
        with pytest.raises(InputError, match=why):
            unpack(bad)
