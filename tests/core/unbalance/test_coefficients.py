import numpy as np
import pytest

from heavyspot.basics.vectors import polar
from heavyspot.machine.file import Machine
from heavyspot.unbalance.coefficients import Unknown, coefficients_at


def machine(*entries, **more):
    keys = ("rpm", "channel", "plane", "amp", "phase")
    return Machine(
        rpm=1000,
        planes={"left": {}, "right": {}},
        channels={"de": {}, "nde": {}},
        influence=[dict(zip(keys, entry, strict=True)) for entry in entries],
        **more,
    )


def test_a_near_speed_is_scaled_and_less_sure():
    fan = machine((1000, "de", "left", 2, 90))
    exact, near = coefficients_at(fan, 1000), coefficients_at(fan, 1050)
    assert near.matrix == pytest.approx(np.array([[2j * 1.05**3]]))
    # On isolators it would have grown only with the speed itself.
    assert exact.sigma.item() < 2 * (1.05**3 - 1.05) < near.sigma.item()


def test_a_declared_resonance_widens_the_mismatch():
    entry = (1000, "de", "left", 2, 90)
    far, near = (coefficients_at(machine(entry, resonances_rpm=[r]), 1030) for r in (5000, 1100))
    assert near.sigma.item() > 2 * far.sigma.item()


def test_interpolation_follows_a_rotor_below_its_resonance():
    def truth(rpm):
        ratio = rpm / 2000
        return ratio**3 / (1 - ratio**2 - 0.2j * ratio)

    entries = [(n, "de", "left", abs(truth(n)), np.angle(truth(n), deg=True)) for n in (1000, 1300)]
    found = coefficients_at(machine(*entries), 1150)
    assert abs(found.matrix.item() - truth(1150)) < min(0.03 * abs(truth(1150)), found.sigma.item())


def test_interpolation_takes_the_short_way_through_zero_degrees():
    found = coefficients_at(
        machine((1000, "de", "left", 1, 350), (1210, "de", "left", 1, 10)), 1100
    )
    assert found.matrix.item() == pytest.approx(polar(1, 0))


@pytest.mark.parametrize(
    ("second", "more"),
    [
        ((1030, 0), {}),
        ((2000, 0), {}),
        ((1300, 120), {}),
        ((1300, 0), {"resonances_rpm": [1200]}),
    ],
    ids=["outside", "wide", "phase turns", "resonance between"],
)
def test_other_speeds_are_unknown(second, more):
    fan = machine((1000, "de", "left", 1, 0), (second[0], "de", "left", 1, second[1]), **more)
    with pytest.raises(Unknown, match=r"1150 rpm; add \[\[influence\]\]"):
        coefficients_at(fan, 1150)


def test_a_missing_entry_is_not_a_zero():
    entries = [(1000, "de", "left", 1, 0), (1000, "de", "right", 1, 0), (1000, "nde", "left", 1, 0)]
    found = coefficients_at(machine(*entries), 1000)
    assert (found.channels, found.planes) == (("de",), ("left", "right"))
    assert "nde is left out" in found.notes[0]
    with pytest.raises(Unknown, match="plane left"):
        coefficients_at(machine(*entries[1:]), 1000)


def test_no_table_names_the_key():
    with pytest.raises(Unknown) as unknown:
        coefficients_at(machine(), 1000)
    assert "[[influence]]" in unknown.value.reason
