from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from heavyspot.basics.slips import RotorSketch, rotor_slips


def rotor(rpm, mass_kg, grade, radius_mm, span_mm, planes_mm, centre_mm):
    return RotorSketch(rpm, mass_kg, grade, (radius_mm,), (0, span_mm), planes_mm, centre_mm)


# Typical figures for each kind of rotor.
COMMON = {
    "fan": rotor(1480, 120, 6.3, 250, 900, (200, 700), 400),
    "pump": rotor(2950, 18, 6.3, 110, 250, (380,), 340),
    "motor": rotor(1780, 450, 2.5, 160, 1100, (250, 850), 550),
    "draught fan": rotor(990, 6000, 6.3, 1200, 4000, (1600, 2400), 2000),
    "turbine": rotor(3000, 3600, 2.5, 400, 2400, (500, 1900), 1500),
    "test rig": rotor(3600, 2.2, 2.5, 30, 450, (150, 300), 225),
}
EXTREME = {
    "dental turbine": rotor(400_000, 0.002, 1, 2.5, 8, (2, 6), 4),
    "drone motor": rotor(9000, 0.03, 6.3, 12, 14, (20,), 12),
    "propeller": rotor(6000, 0.05, 16, 120, 20, (35,), 25),
    "turbocharger": rotor(180_000, 0.15, 6.3, 18, 35, (-30, 65), 28),
    "gyroscope": rotor(24_000, 0.3, 0.4, 22, 40, (10, 30), 20),
    "fan with weights on its hub": rotor(1480, 140, 6.3, 70, 600, (250, 400), 320),
    "flywheel": rotor(3000, 900, 2.5, 200, 450, (120, 330), 225),
    "grinding spindle": rotor(1800, 70, 1, 60, 400, (520,), 380),
    "ceiling fan": rotor(200, 4, 16, 500, 60, (90,), 70),
    "car wheel": rotor(900, 22, 40, 215, 60, (-40, 110), 30),
    "drive shaft": rotor(4000, 9, 16, 38, 1500, (40, 1460), 750),
    "paper roll": rotor(350, 40_000, 2.5, 600, 10_500, (350, 10_150), 5250),
    "cooling tower": rotor(110, 1200, 6.3, 4000, 500, (900,), 850),
    "wind turbine": rotor(14, 110_000, 16, 20_000, 2500, (-2000,), -1500),
    "small wind turbine": rotor(60, 900, 16, 4000, 600, (-500,), -400),
    "marine diesel": rotor(95, 200_000, 1600, 1500, 12_000, (500, 11_500), 6000),
    "turbogenerator": rotor(3000, 95_000, 2.5, 500, 11_000, (2000, 9000), 5500),
    "half-speed turbine": rotor(1500, 300_000, 2.5, 1100, 10_000, (2500, 7500), 5000),
    "pump turbine": rotor(500, 450_000, 6.3, 1800, 8000, (2500, 5500), 4000),
    "hydro generator": rotor(62, 1_700_000, 6.3, 7000, 9000, (3000, 6000), 4500),
}


def scaled(sketch, factor, *keys):
    def times(value):
        return tuple(factor * x for x in value) if isinstance(value, tuple) else factor * value

    return replace(sketch, **{key: times(getattr(sketch, key)) for key in keys})


def asked(sketch):
    return " ".join(slip.question for slip in rotor_slips(sketch))


@pytest.mark.parametrize("name", COMMON | EXTREME)
def test_a_true_rotor_raises_no_question(name):
    assert asked((COMMON | EXTREME)[name]) == ""


@pytest.mark.parametrize("name", COMMON | EXTREME)
def test_nor_does_its_mass_speed_and_grade_alone(name):
    true = (COMMON | EXTREME)[name]
    question = asked(RotorSketch(true.rpm, true.mass_kg, true.grade_mm_s))
    assert ("in Hz" in question) if name == "small wind turbine" else not question


LENGTHS = ("radii_mm", "bearings_mm", "planes_mm", "centre_mm")


@pytest.mark.parametrize("name", COMMON)
@pytest.mark.parametrize(
    ("factor", "keys", "words"),
    [
        (1000, ["mass_kg"], "mass in grams"),
        (0.001, ["radii_mm"], "radius in metres"),
        (1 / 25.4, ["radii_mm"], "radius in inches"),
        (0.001, ["bearings_mm"], "span in metres"),
        (1 / 25.4, ["bearings_mm"], "inches"),
        (0.001, ["planes_mm"], "position in metres"),
        (0.001, ["centre_mm"], "position in metres"),
        (0.001, LENGTHS, "every length in metres"),
        (1 / 25.4, LENGTHS, "inches"),
    ],
)
def test_a_wrong_unit_is_named(name, factor, keys, words):
    assert words in asked(scaled(COMMON[name], factor, *keys))


@pytest.mark.parametrize("name", COMMON)
def test_a_radius_in_centimetres_leaves_no_room_for_the_mass(name):
    assert "radius in centimetres" in asked(scaled(COMMON[name], 0.1, "radii_mm"))


def test_one_of_two_radii_in_centimetres():
    assert "radius in centimetres" in asked(replace(COMMON["motor"], radii_mm=(160, 17)))
    assert asked(replace(COMMON["draught fan"], radii_mm=(1200, 140))) == ""


@pytest.mark.parametrize("name", ["fan", "pump", "motor", "turbine"])
def test_a_mass_that_has_lost_its_decimal_point_is_more_than_solid_steel(name):
    assert "Hardly any rotor" in asked(scaled(COMMON[name], 100, "mass_kg"))


@pytest.mark.parametrize("name", ["fan", "pump", "motor", "turbine", "test rig"])
def test_a_speed_in_hertz(name):
    [slip] = rotor_slips(scaled(COMMON[name], 1 / 60, "rpm"))
    assert (slip.looser, f"{COMMON[name].rpm:,} rpm" in slip.question) == (60, True)


@pytest.mark.parametrize(("grade", "meant"), [(63, "G6.3"), (25, "G2.5"), (10, "G1.0")])
def test_a_lost_decimal_point(grade, meant):
    assert meant in asked(replace(COMMON["fan"], grade_mm_s=grade))


def test_positions_in_inches_beside_a_span_in_millimetres():
    assert "position in inches" in asked(scaled(COMMON["fan"], 1 / 25.4, "planes_mm"))


@pytest.mark.parametrize("name", ["fan", "motor", "draught fan", "turbine"])
def test_grams_show_against_the_speed_alone(name):
    true = COMMON[name]
    assert "grams" in asked(RotorSketch(true.rpm, 1000 * true.mass_kg, true.grade_mm_s))


sizes, places = st.floats(1e-300, 1e12), st.floats(-1e12, 1e12)


@settings(max_examples=200, derandomize=True, deadline=None)
@given(
    st.builds(
        RotorSketch,
        st.none() | sizes,
        st.none() | sizes,
        st.none() | sizes,
        *(st.lists(kind, max_size=3).map(tuple) for kind in (sizes, places, places)),
        st.none() | places,
    )
)
def test_any_facts_get_questions_or_none(sketch):
    assert all(slip.question.endswith("?") for slip in rotor_slips(sketch))
