"""Samples that are no waveform: a wrong byte order or sign, a spectrum, a trend of levels."""

import asyncio
import json

import numpy as np
import pytest

from heavyspot import assess
from heavyspot.machine import Value
from heavyspot_edge.devices.packing import better_packing
from heavyspot_edge.devices.probe import probe
from heavyspot_edge.devices.transports.mqtt import MqttMessage
from tests.plant_devices import Mailbox, flags, shaking_g

RATE = "\n[acquisition]\nsample_rate_hz = 1600"


def sampler(keys):
    return Mailbox(f'channels.a.waveform = {{ path = "w", {keys} }}{RATE}')


def probed(mailbox, payload):
    saved = MqttMessage("t", json.dumps(payload).encode())
    return " ".join(asyncio.run(probe(mailbox.machine, wait_s=1, saved=saved))[0].problems)


@pytest.mark.parametrize(
    ("dtype", "per_g", "offset", "written", "advice"),
    [
        ("<i2", 4096, 0, 'type = "int16"', 'word_order = "DCBA"'),
        ("<i2", 256, 0, 'type = "int16"', 'word_order = "DCBA"'),
        ("<i2", 256, 900, 'type = "int16"', 'word_order = "DCBA"'),
        (">i2", 65536, 0, 'word_order = "big"', 'type = "int16"'),
        ("<i2", 4096, 0, "byte = 0", 'type = "int16" and word_order = "DCBA"'),
        (">u2", 4096, 32768, 'type = "int16"', 'type = "uint16"'),
        ("i1", 256, 0, 'type = "uint8"', 'type = "int8"'),
        ("<i4", 2**20, 0, 'type = "int32"', 'word_order = "DCBA"'),
        ("<f4", 1, 0, 'type = "float32"', 'word_order = "DCBA"'),
        (">f8", 1, 0, 'type = "float64", word_order = "CDAB"', 'word_order = "ABCD"'),
    ],
)
def test_a_wrong_order_or_sign_is_flagged_and_the_advice_mends_it(
    dtype, per_g, offset, written, advice
):
    payload = {"w": (shaking_g(4.0) * per_g + offset).astype(dtype).tobytes().hex()}
    common = f'unit = "g", encoding = "hex", scale = {1 / per_g}'
    wrong = sampler(f"{common}, {written}")
    assert flags(wrong(payload)) == {"a": "no-waveform"}
    assert f"; {advice} gives" in probed(wrong, payload)
    keys = dict(one.split(" = ") for one in [*written.split(", "), *advice.split(" and ")])
    mended = sampler(", ".join([common, *map(" = ".join, keys.items())]))
    assert mended(payload).channels["a"].x1.amp == pytest.approx(4, rel=0.03)


@pytest.mark.parametrize(("kind", "bits"), [("int8", 8), ("int16", 16), ("int32", 32)])
def test_rightly_read_samples_are_never_called_wrong(kind, bits):
    """Tones up to the top of the band, noise and knocks, of any size, offset and padding."""
    rng, at = np.random.default_rng(5), np.arange(512)
    for _ in range(300):
        used = int(rng.choice([one for one in (8, 10, 12, 16, 24, 32) if one <= bits]))
        tone, noise = np.sin(at * rng.uniform(0.01, 2.6)), rng.normal(0, 0.25, 512)
        shape = (tone, noise, noise * np.exp(-(at % 90) / 6))[rng.integers(3)]
        size = 2 ** rng.uniform(2 - used, 0)
        signal = (size * shape + (1 - size) * rng.uniform(-1, 1) * rng.integers(2)).clip(-1, 1)
        counts = (signal * (2 ** (used - 1) - 1)).round() * 2 ** ((bits - used) * rng.integers(2))
        frame = counts.astype(f">i{bits // 8}").tobytes()
        assert better_packing(frame, Value(type=kind, word_order="big")) is None
        floats = counts.astype("<f4").tobytes()
        assert better_packing(floats, Value(type="float32", word_order="little")) is None


def test_listed_registers_get_their_sign_from_the_type():
    payload = {"w": ((shaking_g(4.0) * 1000).round() % 65536).tolist()}
    assert 'type = "int16"' in probed(sampler('unit = "mg"'), payload)
    sent = sampler('unit = "mg", type = "int16"')(payload).channels["a"]
    assert sent.x1.amp == pytest.approx(4, rel=0.01)


def test_a_mask_takes_status_bits_off_each_sample():
    counts = (shaking_g(4.0) * 1000 + 2048).round() + 0x4000 * (np.arange(2048) % 2)
    sent = sampler('unit = "mg", mask = 0x0FFF')({"w": counts.tolist()}).channels["a"]
    assert (sent.x1.amp, sent.broadband_g) == pytest.approx((4, 0.1256), rel=0.02)


@pytest.mark.parametrize(
    ("unit", "sent", "what"),
    [
        ("g", np.abs(np.fft.rfft(shaking_g(9.0))) / 1024, "spectrum"),
        ("g", 20 * np.log10(np.abs(np.fft.rfft(shaking_g(9.0) * np.hanning(2048)))), "spectrum"),
        ("in/s", np.random.default_rng(3).normal(0.4, 0.01, 1500), "trend of levels"),
    ],
)
def test_a_spectrum_or_a_trend_is_a_sensor_finding(unit, sent, what):
    mailbox = sampler(f'unit = "{unit}"')
    readings = [mailbox({"w": (sent * (1 + n / 100)).tolist()}) for n in range(5)]
    assert flags(readings[0]) == {"a": "no-waveform"}
    assert assess(mailbox.machine, readings).verdict == "sensor"
    assert f"it is a {what} and no waveform" in probed(mailbox, {"w": sent.tolist()})


@pytest.mark.parametrize(("unit", "level"), [("um", 150), ("g", 2.4)])
def test_slow_levels_of_any_quantity_are_no_waveform(unit, level):
    device = f'sample_rate = "r"\nchannels.a = {{ waveform = "w", unit = "{unit}" }}'
    levels = np.random.default_rng(4).normal(level, level / 100, 800).tolist()
    assert flags(Mailbox(device, top="rpm = 740")({"r": 100, "w": levels})) == {"a": "no-waveform"}


def test_an_axis_that_bears_gravity_is_a_waveform_and_one_with_a_true_is_not():
    mailbox, samples = sampler('unit = "g"'), (1 + shaking_g(4.0)).tolist()
    assert mailbox({"w": samples}).channels["a"].x1.amp == pytest.approx(4, rel=0.01)
    assert flags(mailbox({"w": [True, *samples]})) == {"a": "no-value"}
