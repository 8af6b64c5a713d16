"""`heavyspot calc rotor`"""

from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from heavyspot.errors import InputError
from heavyspot_service.cli.calc import flags
from heavyspot_service.cli.calc.flags import MachineFlag, Maybe, PlotFlag
from heavyspot_service.cli.figures import figure
from heavyspot_service.cli.output import JsonFlag, print_json, say

if TYPE_CHECKING:
    from heavyspot.machine import Machine
    from heavyspot.physics.rotor_dynamics import RotorDynamics

_BENDING = {"rotor_n_per_um", "critical_rpm", "shaft_mm"}


def rotor(
    mass_kg: Annotated[Maybe, Option(help="The rotor's mass.")] = None,
    rpm: Annotated[Maybe, Option(help="Its speed.")] = None,
    rotor_n_per_um: Annotated[Maybe, Option(help="Its stiffness at mid-span.")] = None,
    critical_rpm: Annotated[Maybe, Option(help="Or: its resonance on rigid supports.")] = None,
    shaft_mm: Annotated[Maybe, Option(help="Or: its shaft's diameter, with --span-mm.")] = None,
    span_mm: Annotated[Maybe, Option(help="From bearing to bearing.")] = None,
    modulus_gpa: Annotated[Maybe, Option(help="The shaft's. [default: 210]")] = None,
    shape: Annotated[
        str | None, Option(help="stiff-body (default), uniform or two-halves.")
    ] = None,
    support_n_per_um: Annotated[Maybe, Option(help="Both supports together; else rigid.")] = None,
    support_kg: Annotated[Maybe, Option(help="The moving mass of both supports.")] = None,
    initial_ratio: Annotated[
        Maybe, Option(help="Unbalance before balancing over the permissible. [default: 10]")
    ] = None,
    unbalance_gmm: Annotated[Maybe, Option(help="For deflection and bearing loads.")] = None,
    load_n: Annotated[Maybe, Option(help="Each bearing's steady load; else the weight.")] = None,
    clearance_mm: Annotated[Maybe, Option(help="The bearings' radial clearance.")] = None,
    journal_bearings: Annotated[
        bool | None, Option("--journal-bearings", help="The bearings are not rolling ones.")
    ] = None,
    machine_file: MachineFlag = None,
    direction: Annotated[
        str, Option(help="Which of a machine file's support stiffnesses to take.")
    ] = "horizontal",
    plot: PlotFlag = None,
    as_json: JsonFlag = False,
) -> None:
    """Give a rotor's resonances, deflection and bearing loads, and say if it counts as rigid."""
    options = dict(locals())
    from heavyspot.physics.rotor_dynamics import RotorCase, rotor_dynamics

    flags.check_plot(plot)
    if direction not in ("horizontal", "vertical"):
        raise InputError(f"--direction: must be horizontal or vertical, not {direction[:40]!r}")
    machine, values = flags.from_machine(machine_file, "supports")
    given = flags.given(options, RotorCase)
    if given.keys() & _BENDING:
        values = {key: value for key, value in values.items() if key not in _BENDING}
    case = flags.build(RotorCase, values | (_facts(machine, direction) if machine else {}) | given)
    result = rotor_dynamics(case)
    if plot:
        from heavyspot_service.cli.calc import page, plots

        page.write_page(plot, "A rotor on its supports", plots.rotor_figures(case))
    if as_json:
        print_json(result)
    else:
        _show(result)


def _facts(machine: "Machine", direction: str) -> dict[str, Any]:
    from heavyspot.physics.rotor_dynamics import support_stiffness
    from heavyspot.unbalance import rotor_limit_gmm

    bearings, stiffness = machine.bearings.values(), support_stiffness(machine)
    return {
        "mass_kg": machine.rotor.mass_kg,
        "rpm": machine.rpm,
        "span_mm": machine.span_mm,
        "support_n_per_um": stiffness.get(direction, stiffness.get("")),
        "unbalance_gmm": rotor_limit_gmm(machine),
        "load_n": min((b.load_n for b in bearings if b.load_n), default=None),
        "clearance_mm": max((b.clearance_mm for b in bearings if b.clearance_mm), default=None),
        "journal_bearings": any(bearing.type != "rolling" for bearing in bearings),
    }


def _show(result: "RotorDynamics") -> None:
    from heavyspot.physics.rotor_dynamics import BALANCING_WORDS

    if result.margin is None:
        say("Rotor and supports are both rigid, so there is no resonance.")
    else:
        speeds = " and ".join(map(figure, result.resonances_rpm))
        say(f"Resonance at {speeds} rpm; the speed is {result.margin:.0%} from the nearest.")
    if result.bending_index:
        say(f"Bending adds {result.bending_index:.3g} times the permissible unbalance.")
    say(f"{BALANCING_WORDS[result.balancing].capitalize()}.")
    if planes := result.best_planes_mm:
        say(
            f"Best two planes on a uniform shaft: {figure(planes['even'])} mm from each bearing "
            f"for an even unbalance, {figure(planes['half-sine'])} for a half-sine one."
        )
    if result.load_factor is not None:
        say(
            f"An eccentricity of {figure(result.eccentricity_um)} µm bends the rotor by "
            f"{figure(result.deflection_um)} µm and moves the supports by "
            f"{figure(result.support_deflection_um)}."
        )
        life = (
            f"; its life is divided by {figure(result.life_factor)}" if result.life_factor else ""
        )
        say(
            f"Each bearing takes {figure(result.bearing_force_n)} N: "
            f"K = {figure(result.load_factor)}{life}."
        )
    if result.swing_rpm:
        say(f"The journal swings in its clearance at {figure(result.swing_rpm)} rpm.")
    for note in result.notes:
        say(f"Note: {note}")
