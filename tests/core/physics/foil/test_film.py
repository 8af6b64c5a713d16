import numpy as np
import pytest
from scipy import linalg

from heavyspot.machine.foil import Foil
from heavyspot.physics.foil import journal as journal_module
from heavyspot.physics.foil.film import Film, NotConverged
from heavyspot.physics.foil.journal import Journal, Pose, Touches
from heavyspot.physics.foil.stability import running
from tests.core.physics.foil import closed_forms


def bearing(**changes):
    usual = {"radius_mm": 25, "length_mm": 50, "clearance_um": 20, "stiffness_n_m3": 5e9}
    return Foil(**usual | changes)


@pytest.mark.parametrize("eccentricity", [0.1, 0.4, 0.7])
def test_a_slow_short_bearing_is_ocvirks(eccentricity):
    case = 0.01, 0.05, eccentricity
    assert closed_forms.solved(*case) == pytest.approx(closed_forms.short_bearing(*case), rel=0.03)


@pytest.mark.parametrize("bearing_number", [0.1, 1, 10, 50])
@pytest.mark.parametrize("length_to_diameter", [0.5, 2])
def test_a_nearly_centred_bearing_is_ausmans(bearing_number, length_to_diameter):
    case = bearing_number, length_to_diameter, 0.01
    assert closed_forms.solved(*case) == pytest.approx(closed_forms.linearised(*case), rel=0.01)


@pytest.mark.parametrize("order", [0.2, 1.0])
def test_the_unsteady_film_round_a_whirling_journal_is_ausmans_too(order):
    film, steps = closed_forms.sleeve(3, 1), 100
    journal, step = Journal(film, 1), 2 * np.pi / order / steps
    pose = journal.held(np.array([0.01, 0]))
    stored = [film.stored(pose.state, pose.centre)] * 2
    for done in range(1, 3 * steps + 1):
        centre = 0.01 * np.array([np.cos(order * done * step), np.sin(order * done * step)])
        past = (0.5 * stored[0] - 2 * stored[1]) / step
        pose = journal.solve(Pose(pose.state, centre), None, rate=1.5 / step, past=past)
        stored = [stored[1], film.stored(pose.state, centre)]
    force = complex(*film.force(pose.state)) * film.force_n
    assert force == pytest.approx(closed_forms.linearised(3, 1, 0.01, order), rel=0.01)


@pytest.mark.parametrize("leaves", [0, 1, 3])
def test_the_banded_jacobian_is_the_residuals_derivative(leaves):
    film, random = Film(bearing(leaves=leaves), 40_000), np.random.default_rng(1)
    state = film.at_rest() * random.uniform(0.9, 1.1, film.shape)
    nudge = random.standard_normal(film.shape)
    terms = {"rate": 2.0, "past": 0.3, "lag": random.uniform(0, 1, len(state))}
    centre = np.array([0.2, 0.1])
    (up, _), (down, _) = (film.linearise(state + s * nudge, centre, **terms) for s in (1e-6, -1e-6))
    _, factors = film.linearise(state, centre, **terms)
    assert factors.solve((up - down) / 2e-6) == pytest.approx(nudge.ravel(), abs=1e-5)


def test_at_rest_the_film_carries_half_the_weight_and_each_spring_its_strip():
    state = running(bearing(stiffness_n_m3=[2e9, 8e9]), mass_kg=8, rpm=40_000)
    film, rest = state.journal.film, state.rest
    assert film.force(rest.state) * film.force_n == pytest.approx([-4 * 9.80665, 0], abs=1e-6)
    deflection_m = 20e-6 * film.stored(rest.state, rest.centre)[:, -1]
    springs = 2e9 + 6e9 * film.grid.along
    assert springs * deflection_m == pytest.approx(1e5 * film.load(rest.state), abs=1e-3)


def test_the_error_falls_with_the_square_of_the_cells_size():
    coarse, usual, fine = (
        running(bearing(), mass_kg=8, rpm=40_000, fineness=k).mode.damping_ratio for k in (1, 2, 4)
    )
    assert 2.5 < (coarse - usual) / (usual - fine) < 6
    assert coarse == pytest.approx(fine, abs=0.002)


@pytest.mark.parametrize(("mass_kg", "rpm"), [(2, 8000), (8, 30_000), (16, 120_000)])
def test_the_least_damped_mode_is_that_of_the_whole_dense_problem(mass_kg, rpm):
    state = running(bearing(cross_coupling_n_per_um=0.1), mass_kg=mass_kg, rpm=rpm, fineness=0.5)
    journal, film, rest = state.journal, state.journal.film, state.rest
    lag = journal.lag(rest)

    def sides(u):
        pose = u[:-4].reshape(film.shape), u[-4:-2]
        residual, _ = film.linearise(*pose, rate=0, past=0, lag=lag)
        kept = (film.inertia(lag) * film.stored(*pose)).ravel()
        force = film.force(pose[0]) + journal.coupling @ pose[1]
        return np.array([[*-residual, *u[-2:], *force], [*kept, *pose[1], *journal.mass * u[-2:]]])

    at = np.array([*rest.state.ravel(), *rest.centre, 0, 0])
    slopes = np.array([sides(at + d) - sides(at - d) for d in 1e-6 * np.eye(len(at))])
    roots = linalg.eigvals(slopes[:, 0].T, slopes[:, 1].T)
    root = max(roots[np.abs(roots) < 100], key=lambda s: s.real / abs(s))
    assert state.mode.order == pytest.approx(abs(root.imag), rel=1e-4)
    assert state.mode.damping_ratio == pytest.approx(-root.real / abs(root), abs=1e-4)


def test_a_rotor_too_heavy_for_its_film_is_said_to_touch():
    with pytest.raises(Touches, match="at 2,000 rpm the film can't carry"):
        running(bearing(stiffness_n_m3=1e14), mass_kg=200, rpm=2000)


def test_a_steady_solve_that_fails_gives_no_number(monkeypatch):
    monkeypatch.setattr(journal_module, "_LARGEST_FALL", 1e-6)
    with pytest.raises(NotConverged, match="steady film did not converge at 40,000 rpm"):
        running(bearing(), mass_kg=8, rpm=40_000)
