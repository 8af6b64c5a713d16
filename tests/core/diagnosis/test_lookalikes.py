"""What can pass for another fault or hide one, from samples without a tach to alerts."""

from datetime import timedelta

import numpy as np
import pytest

from heavyspot import assess
from heavyspot_edge.block import Block
from heavyspot_edge.dsp.speed import SpeedMemory
from heavyspot_edge.measure import measure
from heavyspot_service.alerts.replay import replay
from tests import rigs

RATE_HZ, SHAFT_HZ, WELL = 12_000, 29.0, 10
SOUND = {1: 1.0, 2: 0.25, 3: 0.1}
ORDERS = {"bpfo": 4.31, "bpfi": 6.69, "bsf": 2.2, "ftf": 0.392}


def pump(orders=None, **more):
    return rigs.machine(
        f"rpm = {60 * SHAFT_HZ}",
        severity={"group": "medium-flexible"},
        bearings={name: {"orders": orders} if orders else {} for name in ("de", "nde")},
        channels={name: {"unit": "g", "bearing": name} for name in ("de", "nde")},
        **more,
    )


def signal(chance, tones=SOUND, *, hiss_g=0.04, blows=(), seconds=1.5):
    """`tones` are {order: mm/s}, and `blows` (order, g), or (count, g) for stray ones."""
    time_s = np.arange(int(seconds * RATE_HZ)) / RATE_HZ
    row = chance.normal(0, hiss_g, len(time_s))
    for order, mm_s in tones.items():
        omega = 2 * np.pi * order * SHAFT_HZ
        row += 2**0.5 * mm_s * omega / 9806.65 * np.cos(omega * time_s + chance.uniform(0, 7))
    ring = np.exp(-700 * time_s[:120]) * np.sin(2 * np.pi * 3700 * time_s[:120])
    for rate, size_g in blows:
        if isinstance(rate, int):
            at_s = chance.uniform(0, seconds, rate)
        else:
            at_s = np.cumsum(chance.normal(1, 0.008, int(rate * SHAFT_HZ * seconds)))
            at_s /= rate * SHAFT_HZ
        train = np.bincount((at_s * RATE_HZ).astype(int), minlength=len(row))[: len(row)]
        row += size_g * np.convolve(train, ring)[: len(row)]
    return row


def history(machine, change, count=10):
    """Return the readings of a sound machine, and then of `change(chance, index)`."""
    chance, memory, readings = np.random.default_rng(5), SpeedMemory(), []
    for index in range(-WELL, count):
        block = Block(np.array(change(chance, index)), RATE_HZ)
        time = rigs.START + timedelta(hours=8 * index)
        readings.append(measure(machine, block, time=time, memory=memory))
    return readings


def stepped(before=None, **after):
    def change(chance, index):
        return [signal(chance, **(after if index >= 0 else before or {})) for _ in range(2)]

    return change


def alerts(done, action="raised"):
    return {(*c.alert.key[1:], c.alert.severity) for c in done.changes if c.action == action}


def named(done):
    return {found.fault for one in done.assessments for found in one.findings}


@pytest.mark.parametrize(("orders", "fault"), [(ORDERS, "bearing-outer"), (None, "bearing")])
def test_a_damaged_bearing_stays_damaged_when_the_other_gets_worse(orders, fault):
    def change(chance, index):
        first, second = 0.7 * (index >= 0), 4.0 * (index >= 8)
        return [signal(chance, blows=[(4.31, g)]) for g in (first, 0.2 * first + second)]

    machine = pump(orders)
    done = replay(machine, history(machine, change, 26))
    assert {f.key for f in done.assessments[-1].findings} == {(fault, "de"), (fault, "nde")}
    assert not alerts(done, "cleared")


@pytest.mark.parametrize("orders", [ORDERS, None])
def test_a_bearing_that_only_hears_the_other_is_not_blamed(orders):
    def change(chance, index):
        size_g = 0.8 * 1.12**index * (index >= 0)
        return [signal(chance, blows=[(4.31, share * size_g)]) for share in (1, 0.4)]

    machine = pump(orders)
    readings = history(machine, change, 20)
    for end in (-15, -8, None):
        assert [found.where for found in assess(machine, readings[:end]).findings] == ["de"]


def test_a_race_whose_rate_is_a_shaft_order_is_alerted_within_three_readings():
    def change(chance, index):
        return [signal(chance, blows=[(5.003, g * (index >= 0))]) for g in (2.5, 0.6)]

    done = replay(pump(), history(pump(), change, 3))
    assert alerts(done) == {("bearing", "de", "critical")}


@pytest.mark.parametrize(("order", "blades"), [(1.0, None), (5.0, 5)])
def test_blows_of_the_shaft_or_its_blades_are_no_bearings(order, blades):
    machine = pump(blades=blades)
    done = replay(machine, history(machine, stepped(blows=[(order, 2.0)]), 5))
    assert "bearing" not in named(done)
    assert done.assessments[-1].verdict != "healthy"


@pytest.mark.parametrize(("hiss_g", "range_g", "urgent"), [(0.9, 1.5, True), (0.04, 0.09, False)])
def test_a_sensor_that_begins_to_clip_is_urgent_if_the_level_rose(hiss_g, range_g, urgent):
    def change(chance, index):
        rough = signal(chance, hiss_g=hiss_g).clip(-range_g, range_g)
        return [rough if index >= 0 else signal(chance), signal(chance)]

    done = replay(pump(), history(pump(), change, 14))
    expected = {("", "de", "warning")} | ({("undetermined", None, "critical")} if urgent else set())
    assert alerts(done) == expected
    assert ("outgrown its sensor's range" in done.assessments[-1].summary) == urgent


@pytest.mark.parametrize(("count", "size_g"), [(4, 3.0), (60, 1.0)])
def test_knocks_that_come_and_go_are_no_damage(count, size_g):
    def change(chance, index):
        knocked = index in (0, 4, 7, 8, 10, 15, 16, 17, 21)
        return [signal(chance, blows=[(count, size_g * knocked)]), signal(chance)]

    done = replay(pump(ORDERS), history(pump(ORDERS), change, 24))
    assert {severity for *_, severity in alerts(done)} <= {"info"}
    assert not done.assessments[-1].findings
    assert "now and then" in done.assessments[-1].summary


def test_irregular_impacts_that_stay_are_damage():
    done = replay(pump(), history(pump(), stepped(blows=[(90, 1.2)]), 4))
    assert [(fault, severity) for fault, _, severity in alerts(done)] == [("bearing", "critical")]


SWITCHING = {(2500 + k * 59) / SHAFT_HZ: 0.15 for k in (-4, -2, 2, 4)}


def test_a_drives_switching_tones_are_told_and_are_not_urgent():
    done = replay(pump(), history(pump(), stepped(tones=SOUND | SWITCHING)))
    assert alerts(done) == {("undetermined", None, "warning")}
    assert "steady tones near 2," in done.assessments[-1].summary


@pytest.mark.parametrize(
    ("more", "fault"),
    [
        ({"tones": SOUND | SWITCHING | {1: 3.5}}, "unbalance"),
        ({"tones": SOUND | SWITCHING, "blows": [(4.31, 0.6)]}, "bearing-outer"),
    ],
)
def test_switching_tones_hide_no_fault(more, fault):
    machine = pump(ORDERS)
    assert assess(machine, history(machine, stepped(**more), 4)).verdict == fault


@pytest.mark.parametrize(("hiss_g", "unexplained"), [(0.04, False), (0.2, True)])
def test_a_grown_2x_is_no_broadband_rise_and_hides_none(hiss_g, unexplained):
    # 9 mm/s at 58 Hz is 0.33 g, eight times the hiss.
    done = assess(pump(), history(pump(), stepped(tones=SOUND | {2: 9.0}, hiss_g=hiss_g), 4))
    others = [one for one in (*done.findings, *done.symptoms) if one.indicator == "broadband"]
    assert "misalignment" in [one.fault for one in done.findings]
    assert bool(others) == unexplained


GEARS = {"motor_teeth": 19, "driven_teeth": 83}
BELT = {"motor_pulley_mm": 200, "driven_pulley_mm": 170, "belt_length_mm": 1100}


@pytest.mark.parametrize(
    ("drive", "order", "fault"),
    [
        (GEARS, 83 / 19, "gear"),  # 1.4 % from the outer race's rate
        (GEARS, 1.0, "gear"),
        (GEARS, 4.31, "bearing-outer"),
        (GEARS, 6.69, "bearing-inner"),
        (BELT, 0.485, "belt"),
    ],
)
def test_impacts_are_blamed_on_the_part_that_comes_round_at_their_rate(drive, order, fault):
    machine = pump(ORDERS, drive=drive)
    assert named(replay(machine, history(machine, stepped(blows=[(order, 2.0)]), 4))) == {fault}


def belt_row(order, size):
    return SOUND | {k * order: size * share for k, share in enumerate((1, 2, 1.2, 1.4, 0.7), 1)}


@pytest.mark.parametrize(
    ("before", "after"),
    [
        (SOUND | {1.055: 0.5}, SOUND | {1.055: 5}),
        ({1: 1.0, 0.94: 0.6}, {1: 1.0, 0.94: 6}),
        (belt_row(0.352, 0.2), belt_row(0.352, 1.4)),
        (belt_row(0.263, 0.2), belt_row(0.263, 1.4)),
    ],
)
def test_a_neighbouring_line_that_grows_does_not_become_the_shaft(before, after):
    readings = history(pump(), stepped({"tones": before}, tones=after), 16)
    assert [one.rpm for one in readings] == pytest.approx([60 * SHAFT_HZ] * 26, rel=0.01)
    assert {assess(pump(), readings[:end]).verdict for end in (-12, -6, None)} == {"undetermined"}


def test_a_settled_machine_that_changes_its_speed_is_followed():
    moved = {1.05 * order: size for order, size in SOUND.items()}
    assert history(pump(), stepped(tones=moved), 1)[-1].rpm == pytest.approx(1827, rel=0.003)


@pytest.mark.parametrize(("order", "verdict"), [(1 / 3, "rub"), (0.3355, "undetermined")])
def test_a_row_that_draws_away_from_the_fractions_is_no_rub(order, verdict):
    row = {k * order: size for k, size in ((1, 1.2), (2, 0.8), (4, 0.5), (5, 0.5), (7, 0.3))}
    orders = {1: 1.4, 2: 0.9, 3: 0.6}
    readings = history(pump(), stepped({"tones": orders}, tones=orders | row), 4)
    assert assess(pump(), readings).verdict == verdict


@pytest.mark.parametrize(
    ("now", "verdict"),
    [
        ({"tones": {0.57: 0.9}, "hiss_g": 0.003}, "stopped"),
        ({"tones": {0.96: 0.6}, "hiss_g": 0.002}, "stopped"),
        ({"tones": {1.7: 0.25, 0.6: 0.25}, "hiss_g": 0.015}, "stopped"),
        ({"tones": {1: 0.02}}, "healthy"),  # balanced: its bearings still hiss
    ],
)
def test_a_machine_that_only_its_neighbour_shakes_is_stopped(now, verdict):
    assert assess(pump(), history(pump(), stepped(**now), 3)).verdict == verdict


def single(before, after, machine):
    chance = np.random.default_rng(2)
    then, now = (
        rigs.measured(machine, [signal(chance, **one) for one in rows], rate_hz=RATE_HZ)
        for rows in (before, after)
    )
    return {found.fault for found in assess(machine, [now], baseline=[then]).findings}


def test_an_unbalance_that_shows_at_the_sound_bearing_stands_beside_the_damage():
    heavy = SOUND | {1: 6}
    after = [{"tones": heavy, "blows": [(4.31, 4.0)]}, {"tones": heavy}]
    assert single([{}, {}], after, pump(ORDERS)) == {"bearing-outer", "unbalance"}
    after[1] = {"tones": SOUND | {1: 1.5}}
    assert single([{}, {}], after, pump(ORDERS)) == {"bearing-outer"}


def test_a_rough_channel_does_not_hide_the_unbalance_at_a_smooth_one():
    channels = {name: {"unit": "g", "calibrated": False} for name in "ab"}
    machine, rough = rigs.machine("rpm = 1740", channels=channels), {"tones": {1: 4.0}}
    assert single([{"tones": {1: 0.5}}, rough], [{"tones": {1: 2.2}}, rough], machine) == {
        "unbalance"
    }


def test_a_line_at_the_edge_of_the_noise_is_not_new_each_time_it_shows():
    channels = {"a": {"unit": "g", "calibrated": False}}
    machine, chance = rigs.machine("rpm = 1740", channels=channels), np.random.default_rng(1)
    readings = [
        rigs.measured(machine, [signal(chance, {1: 0.4, 0.43: 0.33}, seconds=0.6)], rate_hz=RATE_HZ)
        for _ in range(30)
    ]
    listed = [any(hz < 15 for hz, _ in one.channels["a"].peaks) for one in readings]
    assert 3 < sum(listed) < 27
    baseline = [readings[listed.index(False)]]
    assert {assess(machine, [one], baseline=baseline).verdict for one in readings} == {"healthy"}
