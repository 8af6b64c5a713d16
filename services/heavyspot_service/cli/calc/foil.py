"""`heavyspot calc foil`"""

import math
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from heavyspot.errors import InputError
from heavyspot_service.cli.calc import flags
from heavyspot_service.cli.calc.flags import MachineFlag, Maybe, PlotFlag
from heavyspot_service.cli.figures import figure, numbers, positive
from heavyspot_service.cli.output import JsonFlag, print_json, say
from heavyspot_service.cli.progress import progress_of

if TYPE_CHECKING:
    from heavyspot.machine import Foil
    from heavyspot.physics.foil.stability import Threshold

_AROUND_SPEED = 4
_USUAL_RPM = (10_000.0, 200_000.0)


class Find(StrEnum):
    threshold = "threshold"
    coupling = "coupling"
    orbit = "orbit"


def foil(
    find: Annotated[
        Find, Option(help="The whirl threshold; or, at --rpm, the largest coupling or the orbit.")
    ] = Find.threshold,
    mass_kg: Annotated[Maybe, Option(help="The whole rotor's mass, on two bearings.")] = None,
    radius_mm: Annotated[Maybe, Option(help="The journal's radius.")] = None,
    length_mm: Annotated[Maybe, Option(help="A bearing's length.")] = None,
    clearance_um: Annotated[Maybe, Option(help="The least radial gap, at rest.")] = None,
    stiffness_n_m3: Annotated[
        str | None, Option(metavar="C[,C...]", help="Per area, along a leaf; 1e14 is rigid.")
    ] = None,
    leaves: Annotated[int | None, Option(help="0 is a round sleeve. [default: 3]")] = None,
    wedge_um: Annotated[Maybe, Option(help="Extra gap at a leading edge. [default: 50]")] = None,
    narrowest_at: Annotated[Maybe, Option(help="As a share of a leaf. [default: 0.6]")] = None,
    narrowest_deg: Annotated[Maybe, Option(help="From straight down. [default: 0]")] = None,
    damping_s_m: Annotated[Maybe, Option(help="Per unit of mean load. [default: 150]")] = None,
    damping_by_amplitude: Annotated[
        list[str] | None, Option(metavar="UM,FACTOR", help="Scales the damping; repeat it.")
    ] = None,
    ambient_mpa: Annotated[Maybe, Option(help="[default: 0.1]")] = None,
    viscosity_upa_s: Annotated[Maybe, Option(help="[default: 18.4, air at 25 C]")] = None,
    cross_coupling_n_per_um: Annotated[Maybe, Option(help="At each bearing. [default: 0]")] = None,
    disturbance_um: Annotated[Maybe, Option(help="[default: half the clearance, to 15]")] = None,
    rpm: Annotated[Maybe, Option(help="The running speed.")] = None,
    from_rpm: Annotated[Maybe, Option(help="[default: a quarter of --rpm, or 10,000]")] = None,
    to_rpm: Annotated[Maybe, Option(help="[default: four times --rpm, or 200,000]")] = None,
    unbalance_gmm: Annotated[float, Option(help="For the orbit.")] = 0.0,
    machine_file: MachineFlag = None,
    save: Annotated[
        bool, Option("--save", help="Keep the threshold in the machine file, for monitoring.")
    ] = False,
    plot: PlotFlag = None,
    as_json: JsonFlag = False,
) -> None:
    """Find the speed at which a rotor on gas foil bearings starts to whirl."""
    options = dict(locals())
    from heavyspot.machine import Foil

    flags.check_plot(plot)
    machine, values = flags.from_machine(machine_file, "foil")
    given = flags.given(options, Foil)
    if save and (machine is None or given or mass_kg is not None or find is not Find.threshold):
        raise InputError(
            "--save keeps the threshold of a --machine file as it stands; put changes in the file"
        )
    if stiffness_n_m3 is not None:
        given["stiffness_n_m3"] = stiffness_n_m3.split(",")
    if damping_by_amplitude:
        pairs = [numbers(pair, "--damping-by-amplitude", count=2) for pair in damping_by_amplitude]
        given["damping_by_amplitude"] = pairs
    bearing = flags.build(Foil, values | given)
    if mass_kg is None and (mass_kg := machine.rotor.mass_kg if machine else None) is None:
        raise InputError(
            f"{f'{machine_file}: rotor.mass_kg' if machine else '--mass-kg'}: is missing"
        )
    positive(mass_kg, "--mass-kg")
    if find is Find.coupling:
        return _coupling(bearing, mass_kg, flags.speed(rpm, machine), plot, as_json)
    if find is Find.orbit:
        eccentricity_um = unbalance_gmm and positive(unbalance_gmm, "--unbalance-gmm") / mass_kg
        return _orbit(bearing, mass_kg, flags.speed(rpm, machine), eccentricity_um, plot, as_json)
    low, high = _USUAL_RPM
    if rpm is not None or machine:
        rpm = flags.speed(rpm, machine)
        top_rpm = max(rpm, (machine and machine.max_rpm) or 0)
        low, high = max(rpm / _AROUND_SPEED, 1), max(_AROUND_SPEED * rpm, 1.5 * top_rpm)
    speeds = (low if from_rpm is None else from_rpm, high if to_rpm is None else to_rpm)
    result = _threshold(bearing, mass_kg, speeds, machine_file if save else None, plot)
    return print_json(result) if as_json else _show(result, rpm)


def _threshold(
    bearing: "Foil",
    mass_kg: float,
    speeds: tuple[float, float],
    keep: Path | None,
    plot: Path | None,
) -> "Threshold":
    from heavyspot.machine import KeptThreshold
    from heavyspot.physics.foil.keeping import keep_threshold
    from heavyspot.physics.foil.stability import running, threshold_speed

    with progress_of("searching") as progress:
        result = threshold_speed(
            bearing, mass_kg=mass_kg, from_rpm=speeds[0], to_rpm=speeds[1], progress=progress
        )
    if keep:
        kept = KeptThreshold(
            outcome=result.outcome,
            rpm=result.threshold_rpm and math.floor(result.threshold_rpm),
            from_rpm=result.from_rpm,
            to_rpm=result.to_rpm,
            fingerprint=bearing.fingerprint(mass_kg),
        )
        keep_threshold(keep, kept)
        say(f"The threshold is kept in {keep}.", err=True)
    if plot:
        from heavyspot_service.cli.calc import page, plots

        figures = plots.damping_figures(result.damping_ratios, result.threshold_rpm, x="speed, rpm")
        if result.threshold_rpm:
            state = running(bearing, mass_kg=mass_kg, rpm=result.threshold_rpm)
            figures |= plots.orbit_figures(state, state.orbit())
        page.write_page(plot, "Whirl threshold", figures)
    return result


def _show(result: "Threshold", rpm: Maybe) -> None:
    if result.threshold_rpm is None:
        stable = f"No whirl from {result.from_rpm:,.0f} to {result.to_rpm:,.0f} rpm."
        unstable = (
            f"The rotor whirls already at {result.from_rpm:,.0f} rpm, the lowest speed tried."
        )
        say(stable if result.outcome == "stable" else unstable)
    else:
        say(f"Whirl threshold: {result.threshold_rpm:,.0f} rpm, at {result.whirl_order:.2f}X")
        if rpm:
            say(f"Margin at {rpm:,.0f} rpm: {result.threshold_rpm / rpm - 1:+.0%}")
    if result.limited_by == "disturbance":
        small = f"from {result.small_motion_rpm:,.0f} rpm" if result.small_motion_rpm else "nowhere"
        say(f"That is for a disturbance of {result.disturbance_um:g} µm; small ones grow {small}.")
    if result.grid_change is not None:
        say(f"A grid twice as fine moves the limit for small motions by {result.grid_change:+.1%}.")
    for note in result.notes:
        say(f"Note: {note}")


def _coupling(
    bearing: "Foil", mass_kg: float, rpm: float, plot: Path | None, as_json: bool
) -> None:
    from heavyspot.physics.foil.stability import largest_coupling

    with progress_of("searching") as progress:
        result = largest_coupling(bearing, mass_kg=mass_kg, rpm=rpm, progress=progress)
    limit = result.cross_coupling_n_per_um
    if plot:
        from heavyspot_service.cli.calc import page, plots

        figures = plots.damping_figures(result.damping_ratios, limit, x="cross-coupling, N/µm")
        page.write_page(plot, f"Cross-coupling at {rpm:,.0f} rpm", figures)
    if as_json:
        print_json(result)
    elif limit is None:
        say(f"No margin: {result.notes[0]}.")
    else:
        say(f"Largest cross-coupling at {rpm:,.0f} rpm: {figure(limit)} N/µm at each bearing")


def _orbit(
    bearing: "Foil",
    mass_kg: float,
    rpm: float,
    eccentricity_um: float,
    plot: Path | None,
    as_json: bool,
) -> None:
    from heavyspot.physics.foil.stability import running

    if eccentricity_um > 10 * bearing.clearance_um:
        raise InputError(
            f"--unbalance-gmm: puts the centre of mass {eccentricity_um:g} µm off, "
            "over ten times the clearance"
        )
    state = running(bearing, mass_kg=mass_kg, rpm=rpm)
    with progress_of("following the orbit") as progress:
        free = state.orbit(progress=progress)
        # A forced orbit never dies away, so the free one says whether the rotor is stable.
        orbit = (
            state.orbit(eccentricity_um=eccentricity_um, progress=progress)
            if eccentricity_um
            else free
        )
    stable = state.mode.damping_ratio > 0 and not free.grows
    if plot:
        from heavyspot_service.cli.calc import page, plots

        page.write_page(plot, "Orbit after a disturbance", plots.orbit_figures(state, orbit))
    if as_json:
        return print_json(
            {
                "stable": stable,
                "touched": bool(orbit.touched),
                "damping_ratio": state.mode.damping_ratio,
                "whirl_order": state.mode.order,
                "bearing_number": state.journal.film.bearing_number,
                "disturbance_um": bearing.release_um,
                "final_um": orbit.final_um,
                "least_film_um": orbit.least_film_um,
                "rest_um": {"down": orbit.rest_um.real, "across": orbit.rest_um.imag},
                "time_s": orbit.time_s.round(9).tolist(),
                "down_um": orbit.path_um.real.round(4).tolist(),
                "across_um": orbit.path_um.imag.round(4).tolist(),
            }
        )
    end = "touches a leaf" if orbit.touched else f"is {orbit.final_um:.3g} µm"
    say(
        f"{'Stable' if stable else 'Unstable'} at {rpm:,.0f} rpm: from {bearing.release_um:g} µm, "
        f"the motion {end} after {1000 * orbit.time_s[-1]:.3g} ms."
    )
    return say(
        f"Small motions at {state.mode.order:.2f}X have a damping ratio of "
        f"{state.mode.damping_ratio:.3f}. The thinnest film is {orbit.least_film_um:.3g} µm."
    )
