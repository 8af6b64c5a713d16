"""Which windows the agent keeps."""

from contextlib import closing

import numpy as np

from heavyspot_edge.block import Block
from heavyspot_edge.reporting.waveforms import Schedule, WaveformSender
from tests import rigs


def picked(levels, *, step_s, every_s=3600, schedule=None):
    schedule, found = schedule or Schedule(), {}
    for at, level in enumerate(levels):
        (reading,) = rigs.readings(
            rigs.bare(level, hours=at * step_s / 3600, rpm=1480 * bool(level))
        )
        if reason := schedule.reason(reading, every_s=every_s):
            found[at] = reason
    return found


def test_the_first_then_one_an_hour_and_one_at_a_sharp_change():
    levels = [1.0, 1.2, 0.9, 1.1, 1.0, 1.0, 1.0, 1.0, 2.0, 2.1, 0, 0, 0, 0, 0, 0, 0, 0, 2.0]
    assert picked(levels, step_s=600) == {0: "first", 6: "schedule", 8: "change", 18: "schedule"}
    assert picked([0, 0, 1.0, 1.0], step_s=1) == {0: "first", 2: "change"}


def test_a_level_that_keeps_jumping_does_not_flood_the_link():
    assert len(picked([1.0, 3.0] * 1800, step_s=1)) == 1 + 6 + 5


def test_with_no_schedule_only_a_request_is_answered():
    assert picked([1.0, 5.0], step_s=7200, every_s=0) == {}
    schedule = Schedule()
    schedule.asked = True
    assert picked([1.0, 5.0], step_s=1, every_s=0, schedule=schedule) == {0: "asked"}


def test_waiting_waveforms_are_bounded_and_outlast_a_restart(tmp_path):
    block = Block(np.random.default_rng(1).normal(size=(1, 5000)), 2560)
    readings = rigs.readings(*(rigs.bare(1.0, hours=hour) for hour in range(10)))
    with closing(WaveformSender(tmp_path / "w", max_bytes=35_000)) as sender:
        for reading in readings:
            sender.offer(rigs.machine(), reading, block)
    with closing(WaveformSender(tmp_path / "w")) as sender:
        assert sender._waiting.in_turn() == [("fan", readings[at].time_us) for at in (0, 8, 9)]


def test_a_swelling_1x_is_not_over_the_level():
    turns = rigs.turns_of(1480, rate_hz=2560)
    swell = 1 + 0.1 * np.cos(np.linspace(0, 2 * np.pi, len(turns)))
    spec = rigs.machine(rigs.FAN.replace('"g"', '"mm/s"'))
    rows = [swell * rigs.velocity_tones(turns, {1: 4.0})]
    sent = rigs.measured(spec, rows, tach=rigs.pulses(turns), rate_hz=2560).channels["de-h"]
    assert 3.9 < sent.x1.amp <= sent.overall < 4.05
