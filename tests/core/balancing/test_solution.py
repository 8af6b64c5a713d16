import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from heavyspot.balancing.job import Job
from heavyspot.balancing.solution import solve_job
from heavyspot.basics.vectors import polar
from heavyspot.errors import InputError
from tests.core.balancing.rigid_rotor import BETWEEN, OVERHUNG, RADIUS_MM

PLANES = {"left": {}, "right": {}}
CURE = {"left": polar(20, 200), "right": polar(12, 310)}
TRIALS = [{}, {"left": 15}, {"right": 15j}]


def readings(rotor, weights, kind="casing"):
    net = [(z, RADIUS_MM * (weights.get(p, 0) - CURE[p])) for p, z in rotor.planes_mm.items()]
    return {name: v for name, v in rotor.vibration(net).items() if kind in name}


def runs(trials=TRIALS, rotor=BETWEEN, kind="casing"):
    return [
        {"weights": {p: complex(w) for p, w in on.items()}, "readings": readings(rotor, on, kind)}
        for on in trials
    ]


def solve(**job):
    return solve_job(Job.model_validate({"planes": PLANES} | job))


def found(solution):
    return {name: polar(c.mass_g, c.angle) for name, c in solution.corrections.items()}


@pytest.mark.parametrize("method", ["least-squares", "min-max", "robust"])
@pytest.mark.parametrize("rotor", [BETWEEN, OVERHUNG], ids=["between", "overhung"])
@pytest.mark.parametrize(
    "trials",
    [
        TRIALS,
        [{}, {"left": 15}, {"left": 15, "right": 15j}],
        [{}, {"left": 9, "right": 9}, {"left": 25, "right": -25}],
        [*TRIALS, {"left": polar(18, 190), "right": polar(12, 300)}],
    ],
    ids=["removed", "left on", "static and couple", "check run"],
)
def test_the_cure_is_found(method, rotor, trials):
    solution = solve(method=method, runs=runs(trials, rotor, kind=""))
    assert found(solution) == pytest.approx(CURE)
    more = {name: polar(m.mass_g, m.angle) for name, m in solution.from_last_run.items()}
    assert more == pytest.approx({p: CURE[p] - trials[-1].get(p, 0) for p in CURE})


@pytest.mark.parametrize("phase", ["lag", "lead"])
@pytest.mark.parametrize("angles", ["against-rotation", "with-rotation"])
def test_conventions_and_ounces_give_the_same_physical_weights(phase, angles):
    def read(vector):
        return np.conj(vector) if phase == "lead" else vector

    def placed(weight):
        return np.conj(weight) if angles == "with-rotation" else weight

    runout = polar(0.4, 70)
    written = [
        {
            "weights": {p: placed(w) / 28.349523125 for p, w in run["weights"].items()},
            "readings": {name: read(v + runout) for name, v in run["readings"].items()},
        }
        for run in runs()
    ]
    job = {
        "phase": phase,
        "angles": angles,
        "mass_unit": "oz",
        "points": {name: {"runout": read(runout)} for name in written[0]["readings"]},
    }
    solution = solve(runs=written, **job)
    cure = {plane: placed(weight) for plane, weight in CURE.items()}
    assert found(solution) == pytest.approx(cure)
    per_ounce = {
        point: {plane: polar(c.amp * 28.349523125, c.phase) for plane, c in row.items()}
        for point, row in solution.influence.items()
    }
    assert found(solve(runs=written[:1], influence=per_ounce, **job)) == pytest.approx(cure)


def test_a_second_speed_parts_two_planes_for_one_sensor():
    effects = {1000: (1, 1), 2000: (2j, -1j)}
    written = [
        {
            "rpm": rpm * 1.01,
            "weights": {p: complex(w) for p, w in on.items()},
            "readings": {"x": np.dot(effect, [on.get(p, 0) - CURE[p] for p in CURE])},
        }
        for on in TRIALS
        for rpm, effect in effects.items()
    ]
    solution = solve(runs=written, speeds_rpm=[*effects])
    assert found(solution) == pytest.approx(CURE)
    assert list(solution.residuals) == ["x@1000", "x@2000"]


def test_point_weights_and_units():
    def weight(gain, **points):
        job = {"runs": [{"readings": {"a": -1 + 0j, "b": -3 * gain + 0j}}], "points": points}
        influence = {"a": {"p": 1 + 0j}, "b": {"p": gain + 0j}}
        return solve(planes={"p": {}}, influence=influence, **job).corrections["p"].mass_g

    assert weight(1, b={"weight": 2}) == pytest.approx((1 + 4 * 3) / 5)
    assert weight(1, b={"weight": 0}) == pytest.approx(1)
    assert weight(1, b={"weight": 0, "limit": 0.5}) == pytest.approx(2.5, rel=1e-3)
    assert weight(50, a={"unit": "mm/s rms"}, b={"unit": "um pp"}) == pytest.approx(2)


def test_static_and_couple_allow_for_the_radii():
    solution = solve(planes={"left": {"radius_mm": 254}, "right": {"radius_in": 5}}, runs=runs())
    static, couple = (polar(m.mass_g, m.angle) for m in (solution.static, solution.couple))
    assert (static / 2 + couple, static / 2 - couple) == pytest.approx(
        (CURE["left"], CURE["right"] / 2)
    )


@given(st.floats(3, 30), st.floats(0, 360), st.sampled_from([(0, 120, 240), (0, 90, 180)]))
def test_four_runs_need_no_phase(mass, angle, places):
    cure = polar(mass, angle)
    written = [
        {"weights": {"p": weight}, "amplitudes": {"x": 0.3 * abs(weight - cure)}}
        for weight in [0j, *(polar(10, place) for place in places)]
    ]
    solution = solve(method="four-run", planes={"p": {}}, runs=written)
    assert found(solution)["p"] == pytest.approx(cure, rel=1e-4)
    assert solution.residuals["x"].phase is None


def with_run(index, **changes):
    written = runs()
    written[index] |= changes
    return written


def nudged(run, share):
    return {name: v * (1 + share) for name, v in run["readings"].items()}


@pytest.mark.parametrize(
    ("job", "words"),
    [
        ({"runs": runs()[:2]}, "planes.right: no run tries"),
        (
            {"runs": runs([{}, {"left": 5, "right": 5}, {"left": 9, "right": 9}])},
            r"runs\[2\], runs\[3\].*together",
        ),
        ({"runs": with_run(2, readings=runs()[0]["readings"])}, r"runs\[3\].*plane right.*0\.0%"),
        ({"runs": with_run(1, readings=nudged(runs()[0], 0.01))}, r"runs\[2\].*heavier"),
        (
            {"runs": with_run(2, readings=runs()[1]["readings"])},
            r"runs\[2\], runs\[3\].*almost like",
        ),
        ({"runs": with_run(2, readings=nudged(runs()[1], 0.03))}, "almost (a)?like"),
        ({"runs": runs(kind="nde-casing")}, "2 planes need at least as many points"),
        (
            {
                "runs": runs(),
                "planes": {"left": {"max_g": 1}, "right": {"max_g": 1}},
                "points": {"de-casing": {"limit": 0.01}},
            },
            "limit at de-casing.*planes.left.max_g",
        ),
        ({"runs": runs(), "rotor_mass_kg": 0.1}, "planes.left.*not credible"),
    ],
)
def test_an_impossible_job_names_its_cause(job, words):
    with pytest.raises(InputError, match=words):
        solve(**job)


@pytest.mark.parametrize(
    ("job", "words"),
    [
        ({"runs": runs([{}, {"left": 3}, {"right": 15}])}, "runs[2]: the trial weight"),
        (
            {"runs": [r | {"rpm": n} for r, n in zip(runs(), (1480, 1480, 1400), strict=True)]},
            "1400 rpm",
        ),
        ({"runs": [*runs(), {"weights": CURE, "readings": runs()[0]["readings"]}]}, "disagree"),
        ({"runs": runs(), "planes": {"left": {"max_g": 10}, "right": {}}}, "left is held"),
    ],
)
def test_a_doubtful_job_warns(job, words):
    assert any(words in warning for warning in solve(**job).warnings)
    assert solve(runs=runs()).warnings == ()
