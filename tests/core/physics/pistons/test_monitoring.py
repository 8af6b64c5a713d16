"""Simulated piston machines, from waveforms through `measure` to `assess`."""

from datetime import timedelta

import numpy as np
import pytest

from heavyspot import assess
from heavyspot.basics.vectors import angle_deg
from heavyspot.reading import Envelope
from heavyspot_edge.measure import measure
from heavyspot_edge.simulator import Condition, Simulator
from tests import rigs
from tests.rigs import at

FRAME = """
rpm = 1500
rotor = { mass_kg = 40, grade = "G100", centre_mm = 200 }
bearings = { de = { position_mm = 0 }, nde = { position_mm = 400 } }
planes.front = { position_mm = 50, radius_mm = 100 }
planes.rear = { position_mm = 350, radius_mm = 100 }
acquisition = { tach = "key", sample_rate_hz = 2560 }
[channels]
de-h = { unit = "g", bearing = "de", direction = "horizontal" }
de-v = { unit = "g", bearing = "de", direction = "vertical" }
de-a = { unit = "g", bearing = "de", direction = "axial" }
nde-h = { unit = "g", bearing = "nde", direction = "horizontal" }
nde-v = { unit = "g", bearing = "nde", direction = "vertical" }
"""
PARTS = {"crank_mm": 41, "rod_mm": 158, "reciprocating_kg": 0.82, "pitch_mm": 90}
FOUR = PARTS | {"throws_deg": [0, 180, 180, 0]}
SINGLE = PARTS | {"pin_deg": 70, "balance_factor": 0.5}
LAYOUTS = {
    "four": FOUR,
    "single": SINGLE,
    "single without counterweight": SINGLE | {"balance_factor": 0},
    "lying single": SINGLE | {"banks_deg": [90], "cycle": "compressor"},
    "three": SINGLE | {"throws_deg": [0, 120, 240], "balance_factor": 0.3},
    "leaning V": SINGLE | {"banks_deg": [-10, 50], "balance_factor": 0.3},
}
RESIDUAL = {"front": at(700, 10), "rear": at(500, 100)}
HEAVY = {"front": at(30_000, 200), "rear": at(15_000, 300)}


def read(machine, hours=0, *, unbalance=RESIDUAL, firing=(), **faults):
    block = Simulator(machine, seed=hours, noise_g=0.002).block(
        Condition(unbalance, faults, firing), rpm=1500, duration_s=2
    )
    return measure(machine, block, time=rigs.START + timedelta(hours=hours))


def learned_influence(engine):
    """Trial runs on the running engine, as a balancing job makes them."""
    machine = rigs.machine(FRAME, engine=engine)
    first, entries = read(machine).channels, []
    for plane in RESIDUAL:
        trial = read(machine, unbalance=RESIDUAL | {plane: RESIDUAL[plane] + 20_000}).channels
        for name in ("de-h", "de-v", "nde-h", "nde-v"):
            change = rigs.vector((trial[name].x1.value - first[name].x1.value) / 20_000)
            entries.append({"rpm": 1500, "channel": name, "plane": plane, **change})
    return entries


@pytest.fixture(scope="module")
def declared():
    influence = learned_influence(SINGLE)
    return lambda engine, **more: rigs.machine(FRAME, engine=engine, influence=influence, **more)


def history(machine, **change):
    return [read(machine, hours, **(change if hours >= 5 else {})) for hours in range(8)]


@pytest.mark.parametrize("engine", [FOUR, SINGLE])
def test_a_sound_engine_is_healthy_once_it_is_declared(declared, engine):
    machine = declared(engine)
    readings = history(machine)
    assert assess(declared(None), readings[-1:]).verdict == "misalignment"
    for known in (readings[-1:], readings):
        got = assess(machine, known)
        assert (got.verdict, got.trim, got.severity) == ("healthy", None, None), got.summary


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_trim_cancels_the_rotating_part_alone(declared, layout):
    machine = declared(LAYOUTS[layout])
    got = assess(machine, [read(machine, unbalance=HEAVY)])
    assert got.verdict == "unbalance", got.summary
    for plane, weight in got.trim.corrections.items():
        left_gmm = abs(at(100 * weight.mass_g, weight.angle) + HEAVY[plane])
        assert left_gmm < 100 * weight.uncertainty_g < 33_620 / 7  # of the pistons' m R


@pytest.mark.parametrize("engine", [FOUR, SINGLE])
def test_misalignment_is_still_found_against_the_baseline(declared, engine):
    machine = declared(engine)
    got = assess(machine, history(machine, misalignment=1))
    assert (got.verdict, got.trim) == ("misalignment", None)


def test_2x_that_grows_alone_on_a_radial_channel_is_a_doubtful_misalignment(declared):
    payloads = [rigs.bare(0.5, hours=hours, rpm=1500) for hours in range(8)]
    for payload, twice in zip(payloads, [6] * 5 + [15] * 3, strict=True):
        payload["channels"]["de-h"]["x2"] = rigs.vector(twice)
    (found,) = assess(declared(FOUR), rigs.readings(*payloads)).findings
    assert (found.fault, found.confidence < 0.5) == ("misalignment", True)


@pytest.mark.parametrize(
    ("engine", "firing"), [(FOUR, (1, 0, 1, 1)), (FOUR, (3,) * 4), (SINGLE, (3,))]
)
def test_a_dead_cylinder_or_more_load_is_no_rub_looseness_or_unbalance(declared, engine, firing):
    machine = declared(engine)
    got = assess(machine, history(machine, firing=firing))
    assert (got.verdict, got.findings, got.trim) == ("undetermined", (), None)
    assert "a cylinder works unevenly" in got.summary


def test_firing_impacts_are_no_bearing_fault(declared):
    bearings = {"de": {"position_mm": 0, "orders": {"bpfo": 3.52}}, "nde": {"position_mm": 400}}
    machine = declared(FOUR, bearings=bearings)
    reading = read(machine)

    def struck(order):
        peaks = [(25 * order * k, 1.2) for k in range(1, 22)]
        envelope = Envelope(band_hz=(600, 1200), resolution_hz=0.5, peaks=peaks)
        channel = reading.channels["de-v"].model_copy(update={"envelope": envelope, "kurtosis": 9})
        return [reading.model_copy(update={"channels": reading.channels | {"de-v": channel}})]

    assert assess(machine, struck(0.5)).verdict == "healthy"
    assert assess(machine, struck(3.57)).verdict == "bearing-outer"


@pytest.mark.parametrize(
    ("engine", "more", "reason"),
    [
        (PARTS, {}, "give engine.pin_deg and engine.balance_factor"),
        (SINGLE, {"rotor": {"mass_kg": 40, "grade": "G40"}}, "engine.centre_mm"),
        (
            SINGLE,
            {"rotor": {"mass_kg": 40, "grade": "G2.5", "centre_mm": 200}},
            "hides the unbalance",
        ),
    ],
)
def test_what_cannot_be_separated_is_withheld(declared, engine, more, reason):
    got = assess(declared(engine, **more), [read(declared(SINGLE))])
    assert (got.verdict, got.unbalance, got.trim, got.forecast) == ("healthy", None, None, None)
    assert reason in got.unbalance_reason
    assert reason in got.trim_reason


def test_without_a_separation_growth_is_still_named_but_gets_no_weights(declared):
    got = assess(declared(PARTS), history(declared(SINGLE), unbalance=HEAVY))
    assert (got.verdict, got.trim) == ("unbalance", None)


def test_the_forecast_follows_the_rotating_part(declared):
    machine, limit_gmm = declared(SINGLE), 40_000 * 100 / (1500 * np.pi / 30) / 2
    start, full = (
        read(machine, unbalance=dict.fromkeys(RESIDUAL, at(gmm, 200))).channels
        for gmm in (0, limit_gmm)
    )
    chance = np.random.default_rng(0)

    def on(day):
        x1 = {
            n: start[n].x1.value + day / 100 * (full[n].x1.value - start[n].x1.value) for n in start
        }
        noisy = {
            name: value + 0.02 * complex(*chance.standard_normal(2)) for name, value in x1.items()
        }
        return rigs.bare(noisy, hours=24 * day, rpm=1500)

    got = assess(machine, rigs.readings(*map(on, range(61))))
    assert got.unbalance.utilisation == pytest.approx(
        0.6, abs=got.unbalance.utilisation_uncertainty
    )
    assert got.unbalance.planes["de"].angle == pytest.approx(angle_deg(at(1, 200)), abs=10)
    left_days = (got.forecast.limit_at - got.time).days
    assert left_days == pytest.approx(100 * (1 - got.unbalance.utilisation), abs=3)
