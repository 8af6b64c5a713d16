"""The calculations' figures, by caption."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from heavyspot.basics.arrays import Reals
from heavyspot.machine import Engine
from heavyspot.physics.pistons.pressure import Pressure
from heavyspot.physics.pistons.shaking import ORDERS, Shaking, turning_parts
from heavyspot.physics.pistons.torque import Duty, cylinder_loads, total_torque_nm
from heavyspot.physics.rotor_dynamics import RotorCase
from heavyspot.tolerance import StackUp
from heavyspot_service.pages.charts import FAINT, INK, Figure, figure, label, line, markers

if TYPE_CHECKING:
    from heavyspot.physics.foil.orbit import Orbit
    from heavyspot.physics.foil.stability import Running

_DASHES = ("solid", "dash", "dot")
_MOST_BARS, _MOST_POINTS = 15, 6000


def _curves(x: Reals, curves: Mapping[str, Reals]) -> list[Figure]:
    return [
        line(x.tolist(), y, name, dash=dash, width=1.5)
        for (name, y), dash in zip(curves.items(), _DASHES, strict=False)
    ]


def _over_angle(angle_deg: Reals, unit: str, curves: Mapping[str, Reals]) -> Figure:
    return figure(_curves(angle_deg, curves), x="crank angle, degrees", y=unit, xaxis={"dtick": 90})


def engine_figures(engine: Engine, shaking: Shaking) -> dict[str, Figure]:
    """Return the free force and moment over one turn."""
    angle_deg = np.arange(0.0, 361, 2)
    force, moment = np.zeros((2, len(angle_deg)), complex)
    for order in ORDERS:
        turn = np.exp(1j * order * np.radians(angle_deg))
        for along_mm, forward, backward in turning_parts(engine, order):
            push = shaking.cylinder_force_n * (forward * turn + backward / turn)
            force, moment = force + push, moment + push * along_mm / 1000
    return {
        caption: _over_angle(
            angle_deg, unit, {"upright": value.real.round(6), "across": value.imag.round(6)}
        )
        for caption, unit, value in (
            ("Free force, from the first pin's upright position", "N", force),
            ("Free moment about the middle of the crankshaft, by its plane", "N·m", moment),
        )
    }


def torque_figures(duty: Duty, pressure: Pressure) -> dict[str, Figure]:
    """Return one cylinder's pressure and forces, and the whole torque."""
    angle_deg = np.arange(0.0, pressure.cycle_deg)
    loads, total_nm = (
        cylinder_loads(duty, pressure, angle_deg),
        total_torque_nm(duty, pressure, angle_deg),
    )
    crank, mean_nm = loads.crank, np.full_like(total_nm, total_nm.mean())
    piston = {"sum": loads.gas_n + loads.inertia_n, "gas": loads.gas_n, "inertia": loads.inertia_n}
    pin = {"tangential": crank.tangential_n, "radial": crank.radial_n, "on the wall": crank.side_n}
    return {
        "Torque of all cylinders": _over_angle(
            angle_deg, "N·m", {"torque": total_nm, "mean": mean_nm}
        ),
        "Pressure in one cylinder": _over_angle(angle_deg, "MPa", {"pressure": loads.pressure_mpa}),
        "Forces on its piston": _over_angle(angle_deg, "N", piston),
        "Forces on its crankpin and wall": _over_angle(angle_deg, "N", pin),
    }


def rotor_figures(case: RotorCase) -> dict[str, Figure]:
    """Return the undamped response against speed."""
    mounted = case.mounted
    resonances = [rpm for rpm in mounted.resonances_rpm() if rpm < 10 * case.rpm]
    rpms = np.linspace(0, 1.4 * max([case.rpm, *resonances]), 701)[1:]
    rotor, supports = np.array([mounted.response(rpm) or (1e3, 1e3) for rpm in rpms]).T
    curves = {
        "bearing force / (m e ω²)": abs(1 + rotor + supports),
        "rotor's deflection / e": abs(rotor),
        "supports' deflection / e": abs(supports),
    }
    return {
        "Response to an eccentricity e, without damping": figure(
            _curves(rpms, {name: curve for name, curve in curves.items() if curve.any()}),
            x="speed, rpm",
            y="ratio",
            yaxis={"type": "log", "range": [-2, 2.5], "dtick": 1},
            showlegend=True,
            **markers([(case.rpm, "running speed")]),
        )
    }


def stack_figures(stack: StackUp) -> dict[str, Figure]:
    """Return the costliest tolerances."""
    costs = stack.costs[:_MOST_BARS][::-1]
    bars = {
        "type": "bar",
        "orientation": "h",
        "x": [cost.gmm for cost in costs],
        "y": [label(f"{cost.part}: {cost.tolerance} ") for cost in costs],
        "marker": {"color": INK},
    }
    return {"What each tolerance costs": figure([bars], x="unbalance at its limit, g·mm", y="")}


def damping_figures(
    ratios: Sequence[tuple[float, float]], limit: float | None, *, x: str
) -> dict[str, Figure]:
    """Return the least damping ratio along a search."""
    curve = line([at for at, _ in ratios], [ratio for _, ratio in ratios], "damping", width=1.5)
    return {
        "Damping of small motions: under 0 they grow": figure(
            [curve | {"mode": "lines+markers"}],
            x=x,
            y="least damping ratio",
            yaxis={"zeroline": True, "zerolinecolor": FAINT, "rangemode": "tozero"},
            **markers([(limit, "limit")] if limit else []),
        )
    }


def orbit_figures(state: "Running", orbit: "Orbit") -> dict[str, Figure]:
    """Return the journal's path, and the film that carries it at rest."""
    film, every = state.journal.film, slice(None, None, 1 + len(orbit.time_s) // _MOST_POINTS)
    path, time_ms = orbit.path_um[every], (1000 * orbit.time_s[every]).round(4)
    rest = line([orbit.rest_um.imag], [-orbit.rest_um.real], "at rest")
    rest |= {"mode": "markers", "marker": {"color": INK, "symbol": "cross", "size": 9}}
    angle_deg = np.degrees(film.grid.angle).round(2)
    load_kpa = 1000 * film.foil.ambient_mpa * film.load(state.rest.state)
    gap_um = film.foil.clearance_um * state.rest.state[:, -1]
    round_it = "degrees from straight down, with rotation"
    return {
        f"The journal's centre at {film.rpm:,.0f} rpm; the shaft turns anticlockwise": figure(
            [line(path.imag.round(3).tolist(), -path.real, "path", color=FAINT), rest],
            x="across, µm",
            y="up, µm",
            yaxis={"scaleanchor": "x"},
        ),
        "Its motion": figure(
            _curves(time_ms, {"up": -path.real, "across": path.imag}), x="time, ms", y="µm"
        ),
        "Mean pressure over ambient, at rest": figure(
            _curves(angle_deg, {"pressure": load_kpa}), x=round_it, y="kPa"
        ),
        "Film, at rest": figure(
            _curves(angle_deg, {"gap": gap_um}), x=round_it, y="µm", yaxis={"rangemode": "tozero"}
        ),
    }
