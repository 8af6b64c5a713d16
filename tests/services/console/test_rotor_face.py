"""The drawing's geometry, against what a turning rotor does."""

import cmath
import math
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from heavyspot.balancing.weights import Weight
from heavyspot.basics.planes import hole_number
from heavyspot.events import PlaneWeight
from heavyspot.jobs.advice import Advice
from heavyspot.jobs.guide import PlaneView
from heavyspot.jobs.record import difference
from heavyspot_service.console.rotor_face import Item, job_faces, view_of
from heavyspot_service.pages import frame
from heavyspot_service.pages.quantities import shown_in

TWELVE = tuple(range(0, 360, 30))
SENSES = st.sampled_from(["clockwise", "anticlockwise"])
SIDES = st.sampled_from(["drive-end", "non-drive-end"])


def on_paper(place):
    """As a complex number with up as +i, so that anticlockwise is positive."""
    return complex(place[0], -place[1])


def view(angle, sense, side):
    return view_of(TWELVE, [Item("fit", 5, angle)], from_drive_end=sense, side=side)


@pytest.mark.parametrize(
    ("sense", "side", "turns", "x"),
    [
        ("clockwise", "drive-end", "clockwise", -1),
        ("clockwise", "non-drive-end", "anticlockwise", 1),
        ("anticlockwise", "drive-end", "anticlockwise", 1),
        ("anticlockwise", "non-drive-end", "clockwise", -1),
    ],
)
def test_ninety_degrees_is_hole_four_on_the_side_that_is_rising(sense, side, turns, x):
    seen = view(90, sense, side)
    assert seen.sense == turns
    assert seen.weights[0].at == seen.spots[3].at == (106 * x, 0)
    assert (seen.spots[3].number, seen.spots[0].at) == (4, (0, -106))


@given(st.floats(0, 360), SENSES, SIDES)
def test_turned_along_its_arrow_a_weight_reaches_the_tach_its_angle_later(angle, sense, side):
    seen = view(angle, sense, side)
    along = math.copysign(1, cmath.phase(on_paper(seen.arrow[-1]) / on_paper(seen.arrow[0])))
    assert along == {"anticlockwise": 1, "clockwise": -1}[seen.sense]
    turned = on_paper(seen.weights[0].seat) * cmath.rect(1, along * math.radians(angle))
    assert turned == pytest.approx(106j, abs=0.02)


@given(st.floats(0, 360), SENSES)
def test_the_far_side_is_the_mirror_image(angle, sense):
    near, far = (view(angle, sense, side) for side in ("drive-end", "non-drive-end"))
    for places in (
        lambda v: v.arrow,
        lambda v: [spot.label for spot in v.spots],
        lambda v: [v.weights[0].at],
    ):
        assert [(-x, y) for x, y in places(near)] == list(places(far))


def test_holes_count_from_one_in_the_files_order():
    assert [hole_number(a, TWELVE) for a in (0, 359.99, 30, 330, 31)] == [1, 1, 2, 12, None]
    assert hole_number(10, (200, 10, 95)) == 2
    assert hole_number(51.43, [360 * n / 7 for n in range(7)]) == 2
    assert hole_number(10, ()) is None


def test_crowded_weights_keep_their_angles_and_their_holes_keep_their_numbers():
    items = [Item("fit", 5, 35), Item("off", 2, 35), Item("on", 2, 55)]
    seen = view_of(range(0, 360, 5), items, from_drive_end="clockwise", side="drive-end")
    places = [on_paper(weight.at) for weight in seen.weights]
    assert [math.degrees(cmath.phase(p / 1j)) for p in places] == pytest.approx([35, 35, 55], 0.01)
    assert min(abs(a - b) for a in places for b in places if a is not b) > 30
    labelled = [spot.number for spot in seen.spots if spot.label]
    assert {8, 12} <= set(labelled)
    assert len(labelled) <= 24


def test_a_jobs_weights_are_told_apart_by_what_to_do_with_them():
    def weight(mass_g, angle, **more):
        return PlaneWeight(plane="left", mass_g=mass_g, angle=angle, radius_mm=250, **more)

    now = (weight(5, 0), weight(5, 0), weight(2, 90))
    wanted = (weight(5, 0), weight(10, 30), weight(20, 180, remove=True))
    take_off, put_on = difference(now, wanted)
    earlier = (Weight(mass_g=20, angle=180), Weight(mass_g=7, angle=270))
    plane = PlaneView(position_mm=0, radius_mm=250, holes=TWELVE, weights_g=(), fitted=earlier)
    advice = Advice(weights=wanted, take_off=take_off, put_on=put_on, trim=None)
    job = SimpleNamespace(advice=advice, on_rotor=now, planes={"left": plane}, four_run=False)
    (face,) = job_faces(job, None)
    assert face.views == ()
    assert sorted((item.task, item.mass_g, item.angle) for item in face.items) == [
        ("earlier", 7, 270),
        ("fit", 10, 30),
        ("off", 2, 90),
        ("off", 5, 0),
        ("off", 20, 180),
        ("on", 5, 0),
    ]


def test_a_run_names_a_radius_that_is_not_the_planes():
    planes = {"left": PlaneView(position_mm=0, radius_mm=250, holes=(), weights_g=(), fitted=())}
    own, inner = (
        [PlaneWeight(plane="left", mass_g=56.7, angle=0, radius_mm=radius)] for radius in (250, 127)
    )
    assert frame.weights(own, planes) == "56.7 g at 0° in plane left"
    with shown_in("imperial"):
        assert frame.weights(inner, planes).endswith("left; the 2 oz at a radius of 5 in")
