"""Published cases. Each one's citation is in the data file."""

import json

import pytest

from benchmarks.minmax import foiles_job
from heavyspot.balancing.fitting import fit_weight
from heavyspot.balancing.job import Job
from heavyspot.balancing.solution import solve_job
from heavyspot.balancing.weights import change_radius, split_weight
from heavyspot.basics.planes import Plane
from heavyspot.basics.vectors import apart_deg, polar
from heavyspot.tolerance.permissible import permissible_unbalance_gmm

BOUNDS = {"yes": (0.02, 2), "approximately": (0.06, 6)}
JOBS = """bk-1 bk-2 bk-5 bk-5-runout goodman-1964 darlow-2-dependent-planes darlow-3-plane-dropped
foiles-least-squares foiles-minmax foiles-critical-points huang-gas-turbine acoem-vector
shreve-four-run motionics-four-run""".split()  # noqa: SIM905
NOT_REPRODUCIBLE = ["kelm-2016", "acoem-howto-5"]
DISCRETE = ["huang-discrete-plane-0", "huang-discrete-plane-1"]
SPLITS = ["vibromera-split-6", "vibromera-split-12"]
TOLERANCES = ["tolerance-vibromera", "tolerance-sensemore", "tolerance-iso-amd1"]


@pytest.fixture(scope="module")
def cases(data):
    found = json.loads((data / "balancing-cases.json").read_text())["cases"]
    return {case["id"]: case for case in found}


def numbered(vectors):
    return {str(number): polar(*vector) for number, vector in enumerate(vectors)}


def as_job(case):
    limits = case.get("constraints", {})
    trials = case.get("trials", [])
    count = len(case["influence"][0]) if "influence" in case else trials[-1]["plane"] + 1
    job = {"method": case["method"], "planes": {str(plane): {} for plane in range(count)}}
    weights = [{}, *({str(trial["plane"]): polar(*trial["weight"])} for trial in trials)]
    if case["method"] == "four_run":
        levels = [case["initial_amplitudes"], *(trial["amplitudes"] for trial in trials)]
        runs = [{"amplitudes": {"0": level}} for (level,) in levels]
    else:
        readings = [case["initial"], *(trial["readings"] for trial in trials)]
        runs = [{"readings": numbered(reading)} for reading in readings]
    job["runs"] = [run | {"weights": fitted} for run, fitted in zip(runs, weights, strict=True)]
    job["influence"] = {str(n): numbered(row) for n, row in enumerate(case.get("influence", []))}
    job["points"] = {n: {"runout": v} for n, v in numbered(case.get("runout", [])).items()}
    if "significance_threshold" in limits:
        job |= {"dependent_planes": "drop", "least_significance": limits["significance_threshold"]}
    if "critical_points" in limits:
        job["planes"] = {str(n): {"max_g": cap} for n, cap in enumerate(limits["max_weight"])}
        job["points"] = {
            str(n): {"critical": True}
            if n in limits["critical_points"]
            else {"limit": limits["other_points_max"]}
            for n in range(len(case["initial"]))
        }
    return Job.model_validate(job)


def assert_near(found, expected, share, degrees):
    for weight, (mass, angle) in zip(found, expected, strict=True):
        assert abs(weight) == pytest.approx(mass, rel=share)
        assert angle is None or apart_deg(weight, polar(1, angle)) <= degrees


def weights_of(solution):
    return [polar(c.mass_g, c.angle) for c in solution.corrections.values() if c.mass_g]


def test_no_case_is_left_out(cases):
    covered = [*JOBS, *NOT_REPRODUCIBLE, *DISCRETE, *SPLITS, *TOLERANCES, "reliabilityweb-radius"]
    assert sorted(covered) == sorted(cases)


@pytest.mark.parametrize("name", JOBS)
def test_published_weights(cases, name):
    case = cases[name]
    found = weights_of(solve_job(as_job(case)))
    assert_near(found, case["published"]["weights"], *BOUNDS[case["check"]["reproduces"]])


@pytest.mark.parametrize("name", JOBS + NOT_REPRODUCIBLE)
def test_recomputed_weights(cases, name):
    case = cases[name]
    solution = solve_job(as_job(case))
    assert_near(weights_of(solution), case["check"]["weights"], 0.005, 0.3)
    if "residual_max" in case["check"]:
        worst = max(point.amp for point in solution.residuals.values())
        assert worst == pytest.approx(case["check"]["residual_max"], abs=2e-3)


def test_darlows_dependent_plane_is_named(cases):
    (warning,) = solve_job(as_job(cases["darlow-2-dependent-planes"])).warnings
    assert "plane 1 acts almost like 2" in warning


def test_min_max_beats_the_published_71_on_foiles():
    assert max(point.amp for point in solve_job(foiles_job()).residuals.values()) <= 69.95


@pytest.mark.parametrize("name", DISCRETE)
def test_discrete_weights_match_an_exhaustive_search(cases, name):
    case = cases[name]
    rules, target = case["constraints"], polar(*case["target"])
    plane = Plane(holes=rules["holes"], weights_g=rules["sizes"], max_g=rules["max_total"])
    job = Job(
        planes={"p": plane}, runs=[{"readings": {"x": -target}}], influence={"x": {"p": "1@0"}}
    )
    for weights in (fit_weight(target, plane), solve_job(job).corrections["p"].weights):
        assert abs(sum(w.vector for w in weights) - target) <= case["published"]["error"] + 1e-3


@pytest.mark.parametrize("name", SPLITS)
def test_splits(cases, name):
    case = cases[name]
    parts = split_weight(polar(*case["target"]), case["constraints"]["holes"])
    assert_near([part.vector for part in parts], case["published"]["weights"], 0.002, 1e-6)


def test_radius_change(cases):
    case = cases["reliabilityweb-radius"]
    moved = change_radius(
        polar(*case["target"]), from_mm=case["radius_from"], to_mm=case["radius_to"]
    )
    assert_near([moved], case["published"]["weights"], 1e-9, 1e-6)


@pytest.mark.parametrize("name", TOLERANCES)
def test_tolerances(cases, name):
    case = cases[name]
    found = permissible_unbalance_gmm(
        grade_mm_s=case["grade_mm_s"], mass_kg=case["rotor_mass_kg"], rpm=case["speed_rpm"]
    )
    assert found == pytest.approx(case["published"]["unbalance_g_mm"], rel=0.003)
