"""Measuring beside a motor, a belt and gears."""

import numpy as np
import pytest

from heavyspot import Machine
from heavyspot_edge.dsp.kept_speed import remembering
from heavyspot_edge.dsp.speed import SpeedMemory
from heavyspot_edge.measure import measure, window_s
from tests import rigs
from tests.belt_fan import sines

CLOSE = {"motor_pulley_mm": 200, "driven_pulley_mm": 208, "belt_length_mm": 2100}  # 5 % faster


def driven(drive, unit="g", **more):
    return Machine(rpm=1200, channels={"a": {"unit": unit}}, drive=drive, **more)


def reading(machine, tones, seconds=6, memory=None):
    return measure(machine, sines(tones, seconds), time=rigs.START, memory=memory)


@pytest.mark.parametrize(("hz", "min_rpm"), [(20, None), (19, None), (20.8, None), (13, 600)])
def test_a_larger_motor_beside_the_shaft_is_not_taken_for_it(hz, min_rpm):
    motor = [(k * 1.055 * hz, 400 / k) for k in (1, 2, 3)]
    found = reading(driven(CLOSE, min_rpm=min_rpm), [(hz, 20), *motor])
    assert (found.speed.source, found.rpm) == ("spectrum", pytest.approx(60 * hz, rel=0.002))


@pytest.mark.parametrize(("hz", "min_rpm"), [(20, None), (14, 600)])
def test_a_motor_and_its_belt_are_no_measure_of_the_shaft(hz, min_rpm):
    tones = [(1.05 * hz, 400), *((k * 0.311 * hz, 50) for k in range(1, 9))]
    assert reading(driven(CLOSE, min_rpm=min_rpm), tones).speed.source == "nominal"


@pytest.mark.parametrize(("bins", "height"), [(2.5, 20), (3, 80), (3.5, 300), (-3.3, 300)])
def test_a_line_beside_1x_is_not_counted_into_it(bins, height):
    shaft = [(20.1, 40), (40.2, 60), (60.3, 60)]
    alone, beside = (
        reading(driven(None), shaft + more, 2).channels["a"].x1.amp
        for more in ([], [(20.1 + bins / 2, height)])
    )
    assert beside == pytest.approx(alone, rel=0.05)


@pytest.mark.parametrize("motor", [1.035, 1.05, 1.06])
def test_a_large_motor_line_leaves_the_tracked_vector_alone(motor):
    machine = driven(CLOSE, "mm/s", acquisition={"tach": "key"})
    turns = rigs.turns_of(1200, seconds=window_s(machine), rate_hz=4000)
    row = rigs.velocity_tones(turns, {1: rigs.at(1, 70), motor: 5})
    found = rigs.measured(machine, [row], tach=rigs.pulses(turns), rate_hz=4000)
    assert found.channels["a"].x1.value == pytest.approx(rigs.at(1, 70), rel=0.04)


def test_a_high_mesh_is_reported_among_larger_lines_and_gives_the_speed():
    machine, hz = driven({"motor_teeth": 29, "driven_teeth": 71}), 19.4
    strangers = [(at, 200) for at in np.random.default_rng(0).uniform(170, 700, 40)]
    mesh = [(71 * hz, 30), (70 * hz, 10), (72 * hz, 10)]
    found = reading(machine, [(71 / 29 * hz, 30), *mesh, *strangers], 3)
    assert found.rpm == pytest.approx(60 * hz, rel=0.001)
    reported = np.array(found.channels["a"].peaks)[:, 0]
    assert all(np.abs(reported - at).min() < 0.2 for at, _ in mesh)


def test_a_streams_speed_outlasts_a_restart_but_not_a_new_nominal_speed(tmp_path):
    path, machine = tmp_path / "speed", driven(None)

    def run(machine, tones):
        def feed(memory: SpeedMemory):
            yield reading(machine, tones, 3, memory)

        return next(remembering(machine, feed, path)).rpm

    path.write_text('{"rpm": ')
    assert run(machine, []) == 1200
    assert [run(machine, [(19.2, 50)]), run(machine, [])] == pytest.approx([1152] * 2, rel=0.002)
    assert run(machine.model_copy(update={"rpm": 1180}), []) == 1180
