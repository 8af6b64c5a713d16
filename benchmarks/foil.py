"""The foil solver: closed forms, convergence, the published trends, and time.

python -m benchmarks.foil [closed-forms] [convergence] [trends] [time]

The paper gives a radius of 25 mm. Its bearing length, leaf profile and damping were not available,
so the length is assumed to be 50 mm. The damping of 150 s/m was picked from four values as the one
that best shows the benefit of soft leaves, so that trend is no independent check.
"""

import sys
import time

import numpy as np
from scipy import linalg, optimize

from heavyspot.errors import HeavyspotError
from heavyspot.machine.foil import Foil
from heavyspot.physics.foil.orbit import integrate_orbit
from heavyspot.physics.foil.stability import largest_coupling, running, threshold_speed
from tests.core.physics.foil import closed_forms

RIGID = 1e14
FADING = [(1, 1), (2, 0.5), (5, 0.2), (15, 0.07)]  # as dry friction: inversely with amplitude


def bearing(clearance_um=20, stiffness_n_m3=5e9, **more):
    return Foil(
        radius_mm=25, length_mm=50, clearance_um=clearance_um, stiffness_n_m3=stiffness_n_m3, **more
    )


def against_closed_forms():
    short = [(0.01, 0.05, e) for e in (0.1, 0.4, 0.7)]
    gas = [(n, ratio, 0.01) for n in (0.1, 1, 10, 50) for ratio in (0.5, 1, 2)]
    for form, cases in ((closed_forms.short_bearing, short), (closed_forms.linearised, gas)):
        worst = max(abs(closed_forms.solved(*case) / form(*case) - 1) for case in cases)
        print(f"{form.__name__}: worst error of the force vector {worst:.2%}, {len(cases)} cases")


def small_motion_rpm(foil, mass_kg, fineness, bracket):
    def ratio(rpm):
        return running(foil, mass_kg=mass_kg, rpm=rpm, fineness=fineness).mode.damping_ratio

    return optimize.brentq(ratio, *bracket, xtol=5)


def convergence():
    for name, foil, mass_kg, bracket in (
        ("rigid, 10 um, 2 kg", bearing(10, RIGID), 2, (9e4, 2e5)),
        ("5e9, 20 um, 2 kg", bearing(), 2, (3e4, 8e4)),
        ("5e9, 20 um, 16 kg", bearing(), 16, (5e4, 12e4)),
    ):
        speeds = {k: round(small_motion_rpm(foil, mass_kg, k, bracket)) for k in (0.5, 1, 2, 4)}
        print(f"{name}: threshold by fineness {speeds}")
    state = running(bearing(), mass_kg=2, rpm=45_000)
    ends = {
        steps: integrate_orbit(
            state.journal, state.rest, state.mode, whirls=8, steps_per_whirl=steps
        ).final_um
        for steps in (32, 64, 128, 256)
    }
    print("um left after 8 whirls, by steps to a whirl", {k: round(v, 3) for k, v in ends.items()})


def threshold(foil, mass_kg):
    began_s = time.process_time()
    try:
        found = threshold_speed(foil, mass_kg=mass_kg, from_rpm=10_000, to_rpm=200_000)
    except HeavyspotError as error:
        return str(error)
    speeds = (
        round(rpm, -2) if rpm else found.outcome
        for rpm in (found.threshold_rpm, found.small_motion_rpm)
    )
    return "{} (small motions {}), {:.0f} s".format(*speeds, time.process_time() - began_s)


def trends():
    cases = [(um, RIGID, kg, {}) for um in (10, 20, 30) for kg in (2, 8, 16)]
    cases += [(20, c, kg, {}) for c in (5e9, 2e9, 1e9) for kg in (2, 16)]
    cases += [(20, 5e9, 16, {"damping_s_m": 50}), (20, 5e9, 16, {"damping_by_amplitude": FADING})]
    for um, stiffness, kg, more in cases:
        found = threshold(bearing(um, stiffness, **more), kg)
        print(f"{um} um, c {stiffness:g}, {kg} kg {more or ''}: {found}", flush=True)
    for kg, rpm in ((2, 20_000), (2, 40_000), (8, 40_000)):
        for stiffness in (RIGID, 5e9):
            found = largest_coupling(bearing(10, stiffness), mass_kg=kg, rpm=rpm)
            limit = found.cross_coupling_n_per_um
            print(f"10 um, c {stiffness:g}, {kg} kg, {rpm} rpm: {limit:.2f} N/um", flush=True)


def timing():
    state = running(bearing(), mass_kg=2, rpm=45_000)
    film, rest = state.journal.film, state.rest
    dense = np.random.default_rng(0).random((rest.state.size,) * 2)
    terms = {"rate": 1.0, "past": 0.0, "lag": state.journal.lag(rest)}
    spent_s = []
    for work in (
        lambda: film.linearise(rest.state, rest.centre, **terms),
        lambda: linalg.lu_factor(dense),
    ):
        began_s = time.process_time()
        for _ in range(200):
            work()
        spent_s.append((time.process_time() - began_s) / 200)
    print(
        f"{rest.state.size} unknowns: assembling and factorising the band takes "
        f"{1e6 * spent_s[0]:.0f} us; a dense factorisation alone "
        f"{spent_s[1] / spent_s[0]:.1f} times that"
    )


if __name__ == "__main__":
    parts = {
        "closed-forms": against_closed_forms,
        "convergence": convergence,
        "trends": trends,
        "time": timing,
    }
    for name in sys.argv[1:] or parts:
        parts[name]()
