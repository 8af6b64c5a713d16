"""Supports, fits and fleets, as an assessment uses them."""

from datetime import timedelta

import numpy as np
import pytest

from heavyspot import InputError, assess
from heavyspot.assessment.fleet import finished_cycles
from heavyspot.basics.userfile import validate
from heavyspot.basics.vectors import angle_deg
from heavyspot.events import Balanced, Measurement, Observation, PlaneWeight, Responded
from heavyspot.machine.file import Machine
from heavyspot.unbalance.basis import Twin
from tests import rigs
from tests.rigs import FAN_LIMIT_GMM, at, bare, fan_x1


def judged(utilisation=0.3, **tables):
    return assess(rigs.machine(**tables), rigs.readings(bare(fan_x1(utilisation))))


def test_a_speed_near_a_computed_resonance_is_warned_of_in_its_direction():
    springs = {"horizontal_n_per_um": 60 * (1600 * np.pi / 30) ** 2 / 1e6, "vertical_n_per_um": 50}
    bearings = {"de": {"position_mm": 0, **springs}, "nde": {"position_mm": 900, **springs}}
    got = judged(bearings=bearings, supports={})
    assert got.verdict == "healthy"
    assert "within 15% of the computed horizontal resonance at 1,600 rpm" in got.summary
    assert "resonance" not in judged(bearings=bearings).summary


def test_a_trim_on_a_flexible_rotor_says_that_two_planes_will_not_do():
    got = judged(1.5, supports={"critical_rpm": 2500})
    assert "two planes won't do" in got.summary
    assert any("can add 5.4 times" in warning for warning in got.trim.warnings)
    assert judged(1.5, supports={"critical_rpm": 9000}) == judged(1.5)


def test_a_speed_at_a_third_of_the_swing_is_warned_of():
    bearings = {"de": {"position_mm": 0, "clearance_mm": 0.09}, "nde": {"position_mm": 900}}
    assert "journal at de swings in its clearance at 4,458 rpm" in judged(bearings=bearings).summary


@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        ({"supports": {}, "rotor": {}}, "supports: resonances depend on rotor.mass_kg"),
        ({"supports": {"shaft_mm": 950}}, "supports.shaft_mm: 950 needs"),
        ({"engine": {"crank_mm": 50, "rod_mm": 45, "reciprocating_kg": 1}}, "engine: rod_mm: 45"),
    ],
)
def test_an_impossible_table_names_its_value(tables, cause):
    with pytest.raises(InputError, match=cause):
        validate(Machine, rigs.machine().model_dump(exclude_unset=True) | tables, where="fan.toml")


def test_the_stack_up_is_the_budgets_assembly_allowance():
    def budget(radial_mm):
        hub = {"parts": {"hub": {"mass_kg": 40, "radial_mm": radial_mm}}}
        return judged(assembly=hub).unbalance.budget

    assert budget([0.04, 0.02]).upper_gmm == pytest.approx(FAN_LIMIT_GMM - 1200, abs=1)
    assert not budget(0.3).feasible


def service_life(growths, *, days=200, checked=True):
    """Jobs between which the unbalance moves by these shares of the limit, across its residual."""
    events, residual = [], at(0.2 * FAN_LIMIT_GMM, 0)
    for job, growth in enumerate([1, *growths]):
        time, grown = rigs.START + timedelta(days=job * days), at(growth * FAN_LIMIT_GMM, 90)

        def weight(gmm):
            return PlaneWeight(
                plane="left", mass_g=abs(gmm) / 250, angle=angle_deg(gmm), radius_mm=250
            )

        def run(*weights, time=time, grown=grown):
            x1 = at(0.0008, 37) * (residual + grown + sum(w.gmm for w in weights))
            vectors = {"de-h": {**rigs.vector(x1), "unit": "mm/s rms"}}
            mean = Measurement(began=time, time=time, rpm=1480, readings=5, x1=vectors)
            return Observation(weights=weights, measurement=mean)

        last = run(weight(-grown if checked else 3000))
        events += [
            Balanced(time=time, job=job, weights=[weight(-grown)]),
            Responded(time=time, job=job, runs=[run(), last]),
        ]
    return events


def test_twins_finished_cycles_give_the_operational_allowance():
    machine, events = rigs.machine(twin="b"), service_life([0.2, 0.6])
    readings = rigs.readings(bare(fan_x1(0.2), hours=24 * 500))
    twin = Twin(rigs.machine(id="b"), service_life([0.3, 0.4, 0.5]))
    alone, joined = (assess(machine, readings, events, twin=known) for known in (None, twin))
    assert (alone.fleet, alone.unbalance.budget.operational_gmm) == (None, 0)
    wanted_gmm = FAN_LIMIT_GMM * (0.4 + 2.132 * (0.025 / 5) ** 0.5)
    assert (joined.fleet.cycles, joined.fleet.machines) == (5, 2)
    assert joined.unbalance.budget.operational_gmm == pytest.approx(wanted_gmm, rel=1e-3)
    more = [twin, Twin(rigs.machine(id="c"), service_life([0.4]))]
    assert assess(machine, readings, events, twin=twin, fleet=more).fleet.cycles == 6


def test_weights_fitted_after_the_last_run_are_no_growth():
    (cycle,) = finished_cycles(rigs.machine(), service_life([0.3], checked=False))
    assert (cycle.days, cycle.operational_gmm) == pytest.approx(
        (200, 0.3 * FAN_LIMIT_GMM), rel=1e-3
    )


def test_a_second_trim_or_an_unmeasured_balancing_makes_no_cycle():
    assert finished_cycles(rigs.machine(), service_life([0.3], days=2)) == []
    between = Balanced(time=rigs.START + timedelta(days=100))
    assert finished_cycles(rigs.machine(), [*service_life([0.3]), between]) == []
