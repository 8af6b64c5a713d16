"""The speed without a tach: belts, mains, memory, and records that can't tell."""

from datetime import UTC, datetime

import numpy as np
import pytest
from scipy.io import wavfile

from heavyspot import Machine
from heavyspot_edge.block import Block
from heavyspot_edge.dsp.speed import SpeedMemory
from heavyspot_edge.feeds import from_recording
from heavyspot_edge.measure import measure
from heavyspot_service.assessor.analysis import analyse
from tests.belt_fan import RATE_HZ, belt_fan, sines

FAN = Machine(rpm=1200, channels={"a": {"unit": "g", "calibrated": False}})
BELT = [(k * 4.2, 40 + 25 * np.sin(k * k)) for k in range(1, 30)]  # the fifth is at 1,260 rpm


def speed(block, memory=None, machine=FAN):
    reading = measure(machine, block, time=datetime(2026, 1, 1, tzinfo=UTC), memory=memory)
    return reading.speed.source, reading.rpm


def found(rpm, rel=0.003):
    return "spectrum", pytest.approx(rpm, rel=rel)


def test_random_belt_fans_give_their_shaft_and_not_their_belt():
    fans = [fan for fan in map(belt_fan, range(80)) if fan.bins_from_belt(4) > 3]
    assert len(fans) > 50
    for fan in fans:
        memory = SpeedMemory()
        healthy = speed(fan.block(4), memory, fan.machine)
        assert healthy == found(60 * fan.shaft_hz) or (healthy[0] == "nominal" and fan.x1 < 25)
        assert speed(fan.block(4, grown=8, seed=1), memory, fan.machine) == found(60 * fan.shaft_hz)


@pytest.mark.parametrize("tones", [BELT, [(50, 90), (100, 90), (150, 40), (200, 30)]])
def test_a_belt_or_the_mains_alone_is_no_shaft(tones):
    machine = FAN if tones is BELT else FAN.model_copy(update={"rpm": 1470})
    assert speed(sines(tones, 3), machine=machine) == ("nominal", machine.rpm)


@pytest.mark.parametrize("fraction", [2, 3, 4])
def test_a_rubs_row_of_fractions_is_the_shafts_own(fraction):
    row = [(k * 19.5 / fraction, 30 if k % fraction else 90) for k in range(1, 6 * fraction)]
    assert speed(sines(row, 3)) == found(1170)


def test_a_second_belt_of_the_set_is_no_shaft_either():
    second = [(1.008 * hz, 0.7 * height) for hz, height in BELT]
    assert speed(sines([(19.6, 25), *BELT, *second], 10)) == found(1176)


def test_a_shaft_on_the_row_is_found_where_it_is_expected():
    row = [(k * 4.02, 40) for k in range(1, 30)]
    assert speed(sines(row, 3)) == found(1206)


def test_a_remembered_speed_holds_but_is_not_called_measured():
    memory = SpeedMemory()
    assert speed(sines([(19.3, 40)], 3), memory) == found(1158)
    for seed, tones in enumerate([[], [(20.9, 6)], BELT, [(20.9, 6)]]):
        assert speed(sines(tones, 3, seed=seed), memory) == ("nominal", found(1158)[1])
    assert speed(sines([(19.3, 25), (20.9, 32)], 3), memory) == found(1158)


def test_memory_yields_to_clear_evidence():
    memory = SpeedMemory()
    stranger = (20.9, 20)
    assert speed(sines([stranger], 3), memory) == found(1254)
    assert speed(sines([stranger, (19, 200), (38, 12)], 3), memory) == found(1140)
    assert speed(sines([(20.2, 30)], 3), memory) == found(1212)


def test_one_faint_sighting_is_soon_forgotten():
    memory = SpeedMemory()
    assert speed(sines([(21, 8)], 3), memory)[0] == "spectrum"
    assert speed(sines([], 3), memory) == ("nominal", 1200)


def test_a_variable_speed_is_followed_past_its_belt():
    machine, memory = FAN.model_copy(update={"min_rpm": 350}), SpeedMemory()
    for hz in (20, 10, 20, 13, 19):
        belt = [(k * 0.41 * hz, 60) for k in range(1, 16)]
        block = sines([(hz, 50), (2 * hz, 20), *belt], 6)
        assert speed(block, memory, machine) == found(60 * hz)


def test_three_turns_cannot_tell_the_speed():
    assert speed(sines([(20.5, 100), (41, 50)], 0.16)) == ("nominal", 1200)


def test_a_faint_line_in_a_short_record_does_not_shake_the_nominal_speed():
    speeds = {speed(sines([(20.1, 4.5)], 1.5, seed=seed)) for seed in range(30)}
    assert speeds == {("nominal", 1200)}


@pytest.mark.parametrize(("x1", "state"), [(0, "stopped"), (40, "steady")])
def test_pick_up_under_a_converters_steps_is_no_sign_of_running(x1, state):
    machine = Machine(rpm=1200, channels={"a": {"unit": "g", "scale": 0.002}})
    samples = sines([(20, x1), (60, 30), (83, 20), (166, 15)], 3).samples
    block = Block(np.rint(10 * samples), RATE_HZ)
    assert measure(machine, block, time=datetime.now(UTC)).state == state


def saved(path, *blocks):
    wavfile.write(path, RATE_HZ, np.hstack([b.samples[0] for b in blocks]).astype(np.float32))
    return path


def test_a_feed_remembers_from_window_to_window(tmp_path):
    path = saved(tmp_path / "run.wav", sines([(19.2, 50)], 2.5), sines([], 5))
    readings = list(from_recording(FAN, path))
    assert [r.speed.source for r in readings] == ["spectrum", "nominal", "nominal"]
    assert [r.rpm for r in readings] == pytest.approx([1152] * 3, rel=0.003)


def test_a_baseline_too_faint_to_show_its_shaft_takes_the_recordings(tmp_path):
    healthy = saved(tmp_path / "healthy.wav", sines([(18.8, 3), *BELT], 4))
    now = saved(tmp_path / "now.wav", sines([(18.8, 300), *BELT], 4, seed=1))
    analysis = analyse(FAN, now, baseline=healthy)
    assert [analysis.baseline.rpm, analysis.reading.rpm] == pytest.approx([1128] * 2, rel=0.005)
