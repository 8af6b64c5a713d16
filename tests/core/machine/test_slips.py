import tomllib
from datetime import UTC, datetime

import pytest

from heavyspot.assessment import assess
from heavyspot.jobs.trial import safe_trial_gmm
from heavyspot.machine import Machine, machine_slips
from heavyspot.reading import Reading

# At 5 mm/s it has 12,500 g·mm, which is 2.56 times its limit of 4,878.
FAN = """
rpm = 1480
[severity]
zones_mm_s = [6, 9, 12]
[rotor]
mass_kg = 120
grade = "G6.3"
[planes.wheel]
radius_mm = 250
weights_g = [5, 20, 50]
[channels.de]
unit = "mm/s"
[[influence]]
rpm = 1480
channel = "de"
plane = "wheel"
amp = 0.0004
phase = 0
"""


def machine(old="", new="", top=""):
    return Machine.model_validate(tomllib.loads(top + FAN.replace(old, new, 1)))


def assessed(fan, amp=5.0):
    sent = {"de": {"unit": "mm/s rms", "x1": {"amp": amp, "phase": 40}}}
    time = datetime(2026, 3, 1, tzinfo=UTC)
    return assess(fan, [Reading(machine="machine", time=time, rpm=1480, channels=sent)])


def test_the_true_file_gets_no_question():
    assert machine_slips(machine()) == []
    assert (assessed(machine()).verdict, assessed(machine(), 1).verdict) == ("unbalance", "healthy")


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("G6.3", "G63", "Is it G6.3"),
        ("G6.3", "G630", "Is it G6.3"),
        ("mass_kg = 120", "mass_kg = 120000", "mass in grams"),
    ],
)
def test_a_doubtful_limit_is_never_healthy(old, new, words):
    assessment = assessed(machine(old, new))
    assert assessment.verdict == "undetermined"
    assert "healthy" not in assessment.summary.lower()
    assert "may well be 2.6 times" in assessment.summary
    assert words in assessment.summary
    assert words in assessment.notes[0]


def test_a_speed_in_hertz_shows_against_the_tach():
    assessment = assessed(machine("rpm = 1480", "rpm = 24.67"))
    assert (assessment.verdict, "in Hz?" in assessment.summary) == ("undetermined", True)


def test_a_weight_at_a_doubtful_radius_carries_the_question():
    assessment = assessed(machine("radius_mm = 250", "radius_mm = 9.84"))
    assert assessment.verdict == "unbalance"
    assert assessment.summary.index("radius in inches") < assessment.summary.index("add ")
    assert "radius in inches" in assessment.trim.warnings[0]


def test_no_trial_weight_is_sized_by_a_doubtful_mass():
    assert safe_trial_gmm(machine(), "wheel", 1480) > 0
    assert safe_trial_gmm(machine("mass_kg = 120", "mass_kg = 120000"), "wheel", 1480) is None


def test_an_answered_question_is_not_asked_again():
    assert 'confirmed = ["grade"]' in machine_slips(machine("G6.3", "G63"))[0].question
    assessment = assessed(machine("G6.3", "G63", top='confirmed = ["grade"]'))
    assert (assessment.verdict, "?" in assessment.summary) == ("healthy", False)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("amp = 0.0004", "amp = 0.1", "amp per gram"),
        ("[5, 20, 50]", "[0.005, 0.02, 0.05]", "weights_g in kg"),
        (
            'mass_kg = 120\ngrade = "G6.3"',
            'mass_kg = 265\ngrade = "G6.3"\n[bearings]\na.load_n = 500\nb.load_n = 680',
            "in pounds",
        ),
        ("rpm = 1480", "rpm = 24.67", "in Hz"),
    ],
)
def test_facts_that_contradict_each_other(old, new, words):
    [slip] = machine_slips(machine(old, new))
    assert words in slip.question


@pytest.mark.parametrize(("name", "questions"), [("Exhauster 2", 1), ("Standby diesel", 0)])
def test_a_crank_drives_grade_on_a_rotor_with_planes(name, questions):
    rotor, planes = {"mass_kg": 80, "grade": "G250"}, {"wheel": {"radius_mm": 200}}
    slips = machine_slips(
        Machine(name=name, rpm=2950, rotor=rotor, planes=planes, channels={"de": {}})
    )
    assert ["Is it G2.5" in slip.question for slip in slips] == [True] * questions


def test_a_tach_vouches_for_a_slow_machine():
    slow = Machine(rpm=45, rotor={"mass_kg": 300, "grade": "G6.3"}, channels={"de": {}})
    assert "in Hz" in machine_slips(slow)[0].question
    assert machine_slips(slow, measured_rpm=44) == []


def test_pounds_and_inches_have_keys_of_their_own():
    fan = machine(
        "mass_kg = 120", "mass_lb = 1000\ncentre_in = 10\n", top="bearings.a.position_in = 2"
    )
    found = fan.rotor.mass_kg, fan.rotor.centre_mm, fan.bearings["a"].position_mm
    assert found == pytest.approx((453.59237, 254, 50.8))


def test_a_machine_may_be_held_to_4w_over_n():
    assessment = assessed(machine("G6.3", "4W/N"))
    assert assessment.unbalance.planes["wheel"].permissible_gmm == pytest.approx(
        6350 * 120 / 1480, rel=1e-4
    )
    assert "the 4W/N limit" in assessment.summary
