"""Whatever is packed comes back byte for byte, today and from the stores of earlier days."""

import json
from datetime import timedelta

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic_core import to_json

from benchmarks import disk
from heavyspot_service.api.machines import list_readings
from heavyspot_service.demo.plant import STORIES
from heavyspot_service.store import packing
from tests.rigs import bare, fan_x1
from tests.stores import site

PIECES = (
    "],[",
    ",0.",
    "0",
    "00",
    ',"phase":',
    '":["mm/s rms",',
    '],"',
    ",null",
    "\x01",
    "\x10",
    "é",
)
TEXTS = st.lists(st.sampled_from(PIECES) | st.text("a1,[]", max_size=4), max_size=30).map("".join)
SMALL = b'{"machine":"fan","state":"steady","channels":{"a":{"unit":"mm/s rms","overall":0.05}}}'
LARGE = (
    b'{"x1":{"amp":0.001,"phase":null},"peaks":[' + b"[1,0.5],[2,0.05],[3,0.005]," * 120 + b"[]]}"
)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(TEXTS, st.sampled_from([1, 400]))
def test_any_payload_comes_back(text, times):
    payload = text.encode() * times
    assert packing.unpack(packing.pack(payload)) == payload


@settings(max_examples=60, derandomize=True, deadline=None)
@given(TEXTS, st.sampled_from([1, 40]))
def test_trend_points_and_indicators_come_back_whatever_a_channel_is_called(name, count):
    channel = ["mm/s rms", [0.05, 0.5, None], [], [], [], False]
    text = to_json([1480.0, {f"{name}{n}": channel for n in range(count)}]).decode()
    for stored in (text, packing.shorten(text)):
        assert packing.lengthen(stored) == text
    for stored in (text, packing.pack_indicators(text)):
        assert packing.unpack_indicators(stored) == text


@pytest.mark.parametrize("start", [b"", b" ", b"\r\n", b"\t", b"\xef\xbb\xbf"])
def test_a_payload_that_was_never_packed_reads_as_it_is(start):
    assert packing.unpack(start + SMALL) == start + SMALL


def test_the_forms_that_stores_hold_still_open():
    assert (
        packing.unpack(
            bytes.fromhex(
                "0120560d01005822666161302e30357d7d7d0600dd450102847201040f32a20063051f068c0c04"
            )
        )
        == SMALL
    )
    assert (
        packing.unpack(
            bytes.fromhex(
                "0260c6040d0100907b30313104350132033501330235015d5d7d040091bd7eaea1c1d708f4eb161b"
            )
        )
        == LARGE
    )
    assert json.loads(packing.lengthen('[9,{"a\x012\x03\x02b\x013,4]}]')) == [
        9,
        {"a": ["mm/s rms", 2, None], "b": ["mm/s rms", 3, 4]},
    ]
    assert packing.unpack_indicators("[[1\x062\x073\x05\x04") == "[[1,0.02,0.3],[],[],[],false"


def test_a_streaming_machines_reading_takes_under_one_and_a_half_kilobytes(tmp_path, monkeypatch):
    monkeypatch.setattr(disk, "VARIANTS", 3)
    readings = disk.simulated(STORIES[2], tmp_path)
    sent = list(disk.payloads("fan", readings, timedelta(seconds=2), 300))
    assert len(sent[0]) > 2400
    assert disk.stored_bytes(tmp_path, None, sent) < 1500


def test_listed_readings_keep_the_keys_that_we_dont_know(tmp_path):
    sent = bare(fan_x1(0.3), plc={"line": 2, "load": float("nan")}, state="run-up")
    sent["channels"]["de-h"]["x1"]["own"] = [1, "a"]
    sent["sweep"] = [{"rpm": 900, "x1": {}, "step": 1}]
    with site(tmp_path) as plant:
        payload = b"\xef\xbb\xbf" + json.dumps(sent).encode() + b"\x00"
        plant.ingest.store([plant.ingest.check("heavyspot/v1/fan/reading", payload)])
        (listed,) = json.loads(list_readings(plant, plant.plant.machines["fan"]).body)
    assert listed == sent | {"time": "2026-03-01T00:00:00Z", "plc": {"line": 2, "load": None}}
