"""The benchmark's rotors against the same ones in ROSS, which needs an environment of its own:

python -m venv ross-env && ross-env/bin/pip install ross-rotordynamics 'plotly<6'
ross-env/bin/python -m benchmarks.weights.ross_check
"""

import sys
from dataclasses import replace

import numpy as np
import ross

from benchmarks.weights.machines import RAD_S_PER_RPM, SENSOR_SETS, draw_machine
from benchmarks.weights.rotor import STEEL_PA

MACHINES = 24
SPEEDS = (0.5, 1.0, 1.5)
TOLERANCE = 1e-3


def _spring(node, n_m, ns_m, **link):
    return ross.BearingElement(n=node, kxx=n_m[0], kyy=n_m[1], cxx=ns_m[0], cyy=ns_m[1], **link)


def in_ross(rotor, *, shear):
    steel = ross.Material(name="shaft", rho=rotor.density_kg_m3, E=STEEL_PA, G_s=81e9)
    shaft = [
        ross.ShaftElement(L=length, idl=0, odl=rotor.shaft_m, material=steel, shear_effects=shear)
        for length in np.diff(rotor.nodes_m)
    ]
    discs = [
        ross.DiskElement(n=disc.node, m=disc.mass_kg, Id=disc.diametral_kg_m2, Ip=disc.polar_kg_m2)
        for disc in rotor.discs
    ]
    springs, pedestals = [], []
    for foot, support in enumerate(rotor.supports, len(rotor.nodes_m)):
        springs.append(
            _spring(support.node, support.bearing_n_m, support.bearing_ns_m, n_link=foot)
        )
        springs.append(_spring(foot, support.pedestal_n_m, support.pedestal_ns_m))
        pedestals.append(ross.PointMass(n=foot, m=support.pedestal_kg))
    return ross.Rotor(shaft, discs, springs, pedestals)


def difference(machine, *, shear):
    """Return the largest relative difference in the pedestals' response to unbalance."""
    ours = replace(machine.rotor, shaft_damping_s=0)
    theirs, worst = in_ross(ours, shear=shear), 0.0
    first = theirs.number_dof * machine.nodes  # each point mass then has x, y and z
    for node in machine.plane_nodes:
        speeds = np.array(SPEEDS) * machine.rpm * RAD_S_PER_RPM
        forced = theirs.run_unbalance_response(node, 1.0, 0.0, speeds).forced_resp
        for rad_s, wanted in zip(speeds, forced[first + np.array([0, 1, 3, 4])].T, strict=True):
            got = ours.respond(rad_s**2 * ours.force(node), rad_s)[ours.pedestals]
            worst = max(worst, np.linalg.norm(got - wanted) / np.linalg.norm(wanted))
    return worst


def main():
    print(f"ROSS {ross.__version__}; pedestal vectors at {SPEEDS} times the running speed")
    rng, differences = np.random.default_rng(0), []
    for number in range(MACHINES):
        machine = draw_machine(rng, SENSOR_SETS[-1], 1 + number % 2)
        differences.append([difference(machine, shear=shear) for shear in (False, True)])
        print(f"  {machine}: {differences[-1][0]:.1e}; with shear {differences[-1][1]:.1%}")
    same, sheared = np.transpose(differences)
    print(f"The same beam theory differs by at most {same.max():.1e}.")
    print(f"Shear, which these beams lack, would make a median of {np.median(sheared):.1%}.")
    sys.exit(int(same.max() > TOLERANCE))


if __name__ == "__main__":
    main()
