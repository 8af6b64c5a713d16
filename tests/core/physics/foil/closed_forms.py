"""A round sleeve's force by two closed forms and by the solver, as -radial + i tangential in N."""

import cmath
import math

import numpy as np

from heavyspot.machine.foil import Foil
from heavyspot.physics.foil.film import Film
from heavyspot.physics.foil.journal import Journal

RADIUS_M, CLEARANCE_M, AMBIENT_PA, VISCOSITY_PA_S = 0.025, 20e-6, 1e5, 18.4e-6


def speed_of(bearing_number):
    return bearing_number * AMBIENT_PA * CLEARANCE_M**2 / (6 * VISCOSITY_PA_S * RADIUS_M**2)


def sleeve(bearing_number, length_to_diameter, fineness=1.0):
    foil = Foil(
        radius_mm=25,
        length_mm=50 * length_to_diameter,
        clearance_um=20,
        stiffness_n_m3=1e18,
        leaves=0,
    )
    return Film(foil, speed_of(bearing_number) * 30 / math.pi, fineness=fineness)


def solved(bearing_number, length_to_diameter, eccentricity, fineness=1.0):
    film = sleeve(bearing_number, length_to_diameter, fineness)
    pose = Journal(film, 1).held(np.array([eccentricity, 0.0]))
    return complex(*film.force(pose.state)) * film.force_n


def short_bearing(bearing_number, length_to_diameter, eccentricity):
    """Ocvirk's incompressible short bearing with a full film: all force is tangential."""
    length_m = 2 * RADIUS_M * length_to_diameter
    scale_n = VISCOSITY_PA_S * speed_of(bearing_number) * RADIUS_M * length_m**3 / CLEARANCE_M**2
    return 1j * scale_n * math.pi * eccentricity / (2 * (1 - eccentricity**2) ** 1.5)


def linearised(bearing_number, length_to_diameter, eccentricity, whirl_order=0.0):
    """Ausman's first-order gas bearing. In a circular whirl, Lambda is Lambda (1 - 2 order)."""
    number = -1j * bearing_number * (1 - 2 * whirl_order)
    reach = cmath.sqrt(1 + number) * length_to_diameter
    mean = number / (1 + number) * (1 - cmath.tanh(reach) / reach)
    return -math.pi * AMBIENT_PA * 2 * RADIUS_M**2 * length_to_diameter * eccentricity * mean
