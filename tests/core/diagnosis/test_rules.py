"""Each rule, on textbook signatures built from tones and impacts."""

import numpy as np
import pytest

from heavyspot import assess
from tests import rigs
from tests.rigs import at, pulses, turns_of, velocity_tones

PLACES = [(b, d) for b in ("de", "nde") for d in ("horizontal", "vertical", "axial")]
ORDERS_6205 = {"bpfo": 3.585, "bpfi": 5.415, "bsf": 2.357, "ftf": 0.398}
ORDERS_6203 = {"bpfo": 3.053, "bpfi": 4.947, "bsf": 1.994, "ftf": 0.382}
SOUND = {"h": {1: at(0.8, 20), 2: 0.5}, "v": {1: at(0.6, 110), 2: 0.4}, "a": {1: 0.2, 2: 0.2}}


def machine(*, calibrated=True, bearing=None, **more):
    channels = {
        f"{b}-{d[0]}": {"unit": "mm/s", "bearing": b, "direction": d, "calibrated": calibrated}
        for b, d in PLACES
    }
    bearings = {name: bearing or {} for name in ("de", "nde")}
    return rigs.machine(
        "rpm = 1480", channels=channels, bearings=bearings, acquisition={"tach": "k"}, **more
    )


def read(spec, added, *, rpm=1480, hours=0):
    """`added` holds tones by channel ("de-h") or by direction ("h")."""
    turns, chance = turns_of(rpm, rate_hz=5120), np.random.default_rng(hours)
    rows = [
        sum(
            velocity_tones(turns, tones)
            for tones in (SOUND[n[-1]], added.get(n[-1], {}), added.get(n, {}))
        )
        + 0.1 * chance.standard_normal(len(turns))
        for n in spec.channels
    ]
    return rigs.measured(spec, rows, tach=pulses(turns), rate_hz=5120, hours=hours)


def turning(size, order=1):
    return {"h": {order: at(size, 60)}, "v": {order: at(0.7 * size, 150)}}


SIGNATURES = [
    ("unbalance", "static", {}, turning(7)),
    (
        "unbalance",
        "couple",
        {},
        {"de-h": {1: at(9, 60)}, "nde-h": {1: at(9, 240)}, "de-v": {1: at(6, 150)}},
    ),
    (
        "unbalance",
        "dynamic",
        {},
        {"de-h": {1: at(9, 60)}, "nde-h": {1: at(9, 150)}, "de-v": {1: at(6, 150)}},
    ),
    ("misalignment", "parallel", {}, {"h": {1: 1, 2: 5, 3: 1}, "v": {2: 4}}),
    ("misalignment", "angular", {}, {"a": {1: 5, 2: 3}}),
    ("bent-shaft", None, {}, {"de-a": {1: at(6, 10)}, "nde-a": {1: at(5, 190)}, **turning(2)}),
    ("looseness", None, {}, {"v": {0.5: 1, 1.5: 0.8, **{k: 4 / k**0.7 for k in range(1, 9)}}}),
    ("rub", "1/2", {}, {"h": {0.5: 4, 1.5: 1}}),
    ("rub", "1/3", {}, {"h": {1 / 3: 4, 2 / 3: 2}}),
    ("whirl", "whirl", {"bearing": {"type": "journal"}}, turning(4, 0.46)),
    ("whirl", "whip", {"bearing": {"type": "journal"}, "resonances_rpm": [530]}, turning(4, 0.35)),
    ("resonance", None, {"resonances_rpm": [1550]}, turning(8)),
    ("resonance", None, {}, {"h": {1: at(12, 110)}}),
    ("blade-pass", None, {"blades": 11}, {"h": {11: 4}}),
    ("electrical", "twice line frequency", {}, {"h": {100 * 60 / 1480: 4}}),
]


@pytest.mark.parametrize(("fault", "kind", "facts", "added"), SIGNATURES)
@pytest.mark.parametrize("basis", ["limits", "baseline"])
def test_signature(fault, kind, facts, added, basis):
    one_way = fault == "resonance" and not facts  # directions compare only when calibrated
    spec = machine(calibrated=basis == "limits" or one_way, **facts)
    baseline = [read(spec, {})] if basis == "baseline" else []
    assessment = assess(spec, [read(spec, added, hours=1)], baseline=baseline)
    assert [(finding.fault, finding.kind) for finding in assessment.findings] == [(fault, kind)]
    assert assessment.verdict == fault
    assert all(len(words) > 10 for words in assessment.findings[0].evidence)


@pytest.mark.parametrize("added", [{}, {"h": {2: 1.2}}, turning(0.3)])
def test_a_smooth_machine_is_healthy_whatever_its_pattern(added):
    spec = machine()
    assert assess(spec, [read(spec, added)]).verdict == "healthy"


def test_uncalibrated_without_a_baseline_says_less():
    spec = machine(calibrated=False)
    assessment = assess(spec, [read(spec, turning(50))])
    assert (assessment.verdict, assessment.severity) == ("healthy", None)
    assert "without a baseline" in assessment.summary


def test_a_whirl_rate_line_on_rolling_bearings_has_no_name():
    spec = machine()
    assessment = assess(spec, [read(spec, turning(6, 0.46))])
    assert (assessment.verdict, assessment.findings) == ("undetermined", ())


def test_two_pole_magnetic_pull_is_not_misalignment():
    spec = machine().model_copy(update={"rpm": 2975})
    reading = read(spec, {"h": {100 * 60 / 2975: 6}}, rpm=2975)
    assert [finding.fault for finding in assess(spec, [reading]).findings] == ["electrical"]


def test_steep_growth_with_speed_is_resonance():
    spec = machine()
    history = [
        read(spec, turning(1), rpm=1300),
        read(spec, {"h": {1: at(9, 130)}, "v": {1: at(6, 220)}}, hours=1),
    ]
    assert assess(spec, history).verdict == "resonance"


def test_faults_stand_together():
    spec = machine(blades=7)
    added = {"h": {1: at(7, 60), 7: 4}, "v": {1: at(5, 150), 100 * 60 / 1480: 4}}
    faults = {finding.fault for finding in assess(spec, [read(spec, added)]).findings}
    assert faults == {"unbalance", "blade-pass", "electrical"}


def knocking(orders, trains, *, seconds=2.0, x1_mm_s=1.0, jitter=0.005, **more):
    """Each train is (order, order of its modulation, ringing in Hz)."""
    turns, chance = turns_of(1480, seconds=seconds), np.random.default_rng(3)
    row = 0.05 * chance.standard_normal(len(turns)) + velocity_tones(turns, {1: x1_mm_s}) * 0.0158
    for order, modulation, ring_hz in trains:
        at_turns = (
            np.arange(int(turns[-1] * order))
            + jitter * chance.standard_normal(int(turns[-1] * order))
        ) / order
        strikes = np.zeros(len(turns))
        strikes[np.searchsorted(turns, at_turns)] = 1 + 0.7 * np.cos(
            2 * np.pi * modulation * at_turns
        )
        ring_s = np.arange(200) / 25_600
        row += np.convolve(strikes, np.exp(-900 * ring_s) * np.sin(2 * np.pi * ring_hz * ring_s))[
            : len(row)
        ]
    bearings = {"de": {"position_mm": 0, "orders": orders}, "nde": {"position_mm": 900}}
    spec = rigs.machine(bearings=bearings, acquisition={"tach": "k"}, **more)
    return assess(spec, [rigs.measured(spec, [row], tach=pulses(turns))])


@pytest.mark.parametrize("orders", [ORDERS_6205, ORDERS_6203], ids=["6205", "6203"])
@pytest.mark.parametrize(("seconds", "jitter"), [(2, 0.01), (10, 0)])
@pytest.mark.parametrize("part", ["outer", "inner", "ball", "cage"])
def test_bearing_faults_with_slip_and_beside_shaft_harmonics(orders, part, seconds, jitter):
    order, modulation = {
        "outer": (orders["bpfo"] * 0.995, 0),
        "inner": (orders["bpfi"] * 0.99, 1),
        "ball": (2 * orders["bsf"], orders["ftf"]),
        "cage": (orders["ftf"], 0),
    }[part]
    assessment = knocking(orders, [(order, modulation, 3500)], seconds=seconds, jitter=jitter)
    assert [finding.fault for finding in assessment.findings] == [f"bearing-{part}"]


def test_two_races_at_once():
    assessment = knocking(ORDERS_6205, [(3.585, 0, 2500), (5.415, 1, 8000)])
    assert {finding.fault for finding in assessment.findings} == {"bearing-outer", "bearing-inner"}


@pytest.mark.parametrize("order", [1, 2, 3, 4, 5])
def test_knocks_in_step_with_the_shaft_are_no_bearing_fault(order):
    assessment = knocking(ORDERS_6203, [(order, 0, 3500)])
    assert (assessment.verdict, assessment.findings) == ("undetermined", ())


@pytest.mark.parametrize(("orders", "verdict"), [(ORDERS_6205, "bearing-outer"), (None, "bearing")])
def test_a_bad_bearing_withholds_the_trim_even_unnamed(orders, verdict):
    assessment = knocking(orders, [(3.585, 0, 3500)], x1_mm_s=8)
    assert assessment.verdict == verdict
    assert assessment.unbalance.utilisation > 1
    assert assessment.trim is None
    assert "bearing" in assessment.trim_reason
