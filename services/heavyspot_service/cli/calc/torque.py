"""`heavyspot calc torque`"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from heavyspot.errors import InputError
from heavyspot_service.cli.calc import flags
from heavyspot_service.cli.calc.engine import Crank, Piston, Reciprocating, Rod, RodMass
from heavyspot_service.cli.calc.flags import MachineFlag, Maybe, PlotFlag
from heavyspot_service.cli.figures import figure
from heavyspot_service.cli.output import JsonFlag, print_json, print_table, say

if TYPE_CHECKING:
    from heavyspot.physics.pistons.torque import Torque

_COLUMNS = {
    "angle": "angle",
    "pressure_mpa": "MPa",
    "gas_n": "gas N",
    "inertia_n": "inertia N",
    "side_n": "wall N",
    "rod_n": "rod N",
    "radial_n": "radial N",
    "torque_nm": "torque N·m",
}


def torque(
    bore_mm: Annotated[float, Option(help="The cylinder's diameter.")],
    crank_mm: Crank = None,
    rod_mm: Rod = None,
    reciprocating_kg: Reciprocating = None,
    piston_kg: Piston = None,
    rod_kg: RodMass = None,
    rpm: Annotated[Maybe, Option(help="The crankshaft's speed.")] = None,
    cylinders: Annotated[int | None, Option(help="Evenly spaced in time. [default: 1]")] = None,
    compression_ratio: Annotated[Maybe, Option(help="The largest volume over the least.")] = None,
    intake_mpa: Annotated[Maybe, Option(help="Absolute, like all. [default: 0.1]")] = None,
    expansion_end_mpa: Annotated[Maybe, Option(help="For a four-stroke engine.")] = None,
    exhaust_mpa: Annotated[Maybe, Option(help="[default: 0.11]")] = None,
    discharge_mpa: Annotated[Maybe, Option(help="For a compressor.")] = None,
    compression_exponent: Annotated[Maybe, Option(help="[default: 1.37]")] = None,
    expansion_exponent: Annotated[Maybe, Option(help="[default: 1.27]")] = None,
    pressure: Annotated[
        Path | None, Option(help="In place of those: a table of degrees and measured MPa.")
    ] = None,
    ambient_mpa: Annotated[Maybe, Option(help="Under the piston. [default: 0.1]")] = None,
    speed_unevenness: Annotated[Maybe, Option(help="For the flywheel. [default: 0.01]")] = None,
    machine_file: MachineFlag = None,
    plot: PlotFlag = None,
    as_json: JsonFlag = False,
) -> None:
    """Give a piston's motion and forces, the crankshaft's torque, and the flywheel."""
    options = dict(locals())
    from heavyspot.physics.pistons.pressure import Polytropic, read_pressure
    from heavyspot.physics.pistons.torque import Duty, crankshaft_torque

    flags.check_plot(plot)
    machine, values = flags.from_machine(machine_file, "engine")
    if machine and machine.engine:
        values |= {"rpm": machine.rpm, "cylinders": len(machine.engine.cylinders)}
    if reciprocating_kg or piston_kg:
        values |= {"reciprocating_kg": None, "piston_kg": None}
    duty = flags.build(Duty, flags.given(values, Duty) | flags.given(options, Duty))
    gas = flags.given(options, Polytropic)
    if pressure and gas:
        raise InputError(flags.as_flags(f"give --pressure or `{next(iter(gas))}`, not both"))
    cycle = read_pressure(pressure) if pressure else flags.build(Polytropic, gas)
    if machine and machine.engine and cycle.cycle_deg != 360 * machine.engine.turns_per_cycle:
        raise InputError(
            f"{machine_file}: engine.cycle: {machine.engine.cycle!r} doesn't go with a pressure "
            f"that repeats every {cycle.cycle_deg} degrees"
        )
    result = crankshaft_torque(duty, cycle)
    if plot:
        from heavyspot_service.cli.calc import page, plots

        page.write_page(plot, "Forces and torque", plots.torque_figures(duty, cycle))
    if as_json:
        print_json(result)
    else:
        _show(result, duty.speed_unevenness)


def _show(result: "Torque", unevenness: float) -> None:
    say(
        f"Mean torque {figure(result.mean_nm)} N·m ({figure(result.power_kw)} kW), from "
        f"{figure(result.min_nm)} to {figure(result.max_nm)}; "
        f"unevenness {figure(result.unevenness)}"
    )
    low, high = map(figure, result.flywheel_guess_kg_m2)
    say(
        f"Flywheel for a speed unevenness of {unevenness:g}: "
        f"{figure(result.flywheel_kg_m2)} kg·m², "
        f"from a swing of {figure(result.energy_swing_j)} J (first guess: {low} to {high})"
    )
    orders = list(result.orders_nm.items())[:6]
    say("N·m by order: " + ", ".join(f"{order}X {figure(nm)}" for order, nm in orders))
    say("\nOne cylinder:")
    rows = ([figure(row[key]) for key in _COLUMNS] for row in result.angles[::3])
    print_table(list(_COLUMNS.values()), rows)
