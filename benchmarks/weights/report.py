"""The histories' outcomes as tables, beside the targets."""

from benchmarks.weights.cases import DUE
from benchmarks.weights.machines import BENDING, SENSOR_SETS

SETTLED_READINGS = 6  # no monitor should weld on a change that it has seen fewer times


def print_table(heads, rows):
    cells = [[str(cell) for cell in row] for row in (heads, *rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in (cells[0], ["-" * width for width in widths], *cells[1:]):
        print(f"| {' | '.join(map(str.ljust, row, widths))} |")
    print()


def share(flags):
    flags = list(flags)
    return f"{sum(flags) / len(flags):.1%} ({sum(flags)}/{len(flags)})" if flags else "-"


def describe(outcome):
    """Return all that is known of one history, for whoever looks into it."""
    case = outcome.case
    after = f"{outcome.after:.2f}" if outcome.advised else "no advice"
    lines = [
        f"{case.index} {case.kind.name} ({case.machine}): u {outcome.before:.2f} -> {after}"
        + " HARMFUL" * outcome.harmful,
        f"truth: {case.story}",
        f"said: {outcome.summary}",
        *([f"withheld: {outcome.reason}"] if outcome.reason else []),
        *(f"warned: {words}" for words in outcome.warnings if outcome.advised),
    ]
    return "\n    ".join(lines)


def _indexes(outcomes):
    return " ".join(str(one.case.index) for one in outcomes) or "none"


def _with(outcomes, sensor_set):
    return [one for one in outcomes if one.case.machine.sensor_set == sensor_set]


def _counts(outcomes):
    advised, unwarned = sum(o.advised for o in outcomes), sum(o.unwarned for o in outcomes)
    harmful = sum(one.harmful for one in outcomes)
    return f"{len(outcomes) - advised} / {advised - unwarned} / {unwarned} / {harmful}"


def _print_kinds(outcomes):
    print("No advice / warned / unwarned / unwarned and worse:\n")
    rows = {}
    for label in ("name", "group"):
        for one in outcomes:
            rows.setdefault(getattr(one.case.kind, label), []).append(one)
    print_table(
        ["kind", *SENSOR_SETS, "warned and worse", "unwarned and worse: indexes"],
        [
            [
                name,
                *(_counts(_with(some, sensors)) for sensors in SENSOR_SETS),
                sum(one.worse and not one.unwarned for one in some),
                _indexes(o for o in some if o.harmful and o.case.kind.name == name),
            ]
            for name, some in rows.items()
        ],
    )


def _due_row(name, outcomes):
    advised = [one for one in outcomes if one.advised]
    return [
        name,
        share(one.advised for one in outcomes),
        share(one.unwarned for one in outcomes),
        share(one.after <= 1 for one in advised),
    ]


def _can_be_solved(outcome):
    return len(outcome.case.machine.sensors) >= len(outcome.case.machine.planes)


def _print_due(every):
    due = [o for o in every if o.case.due_readings >= SETTLED_READINGS and _can_be_solved(o)]
    fresh = [o for o in every if o.case.due_readings < SETTLED_READINGS and _can_be_solved(o)]
    best = [o for o in _with(due, SENSOR_SETS[-1]) if o.case.machine.regime == "rigid"]
    print(
        f"True unbalance of {DUE} times the limit or more. It is due once it has lasted "
        f"{SETTLED_READINGS} readings, if there are as many sensors as planes. The rows above "
        "'due' divide that one.\n"
    )
    print_table(
        ["machines", "get a weight", "with no warning", "within the limit in one stop"],
        [
            *(_due_row(sensors, _with(due, sensors)) for sensors in SENSOR_SETS),
            *(_due_row(r, [o for o in due if o.case.machine.regime == r]) for r in BENDING),
            _due_row("rigid, two on each", best),
            _due_row("due", due),
            _due_row("only just over", fresh),
            _due_row("one sensor, two planes", [o for o in every if not _can_be_solved(o)]),
            _due_row("all", every),
            ["target", "95 %", "if well instrumented", "95 %"],
        ],
    )
    print("Due, with no weight:", _indexes(one for one in due if not one.advised))
    print("Due, and left over the limit:", _indexes(o for o in due if o.advised and o.after > 1))
    print("Rigid, two on each, and warned:", _indexes(o for o in best if o.advised and o.warnings))
    print()


def print_report(outcomes):
    _print_kinds(outcomes)
    true = [one for one in outcomes if one.case.kind.group == "true unbalance"]
    if over := [one for one in true if one.case.due_readings]:
        _print_due(over)
    best = _with(outcomes, SENSOR_SETS[-1])
    print_table(
        ["unwarned advice that leaves the true unbalance worse", "measured", "target"],
        [
            ["all histories", share(one.harmful for one in outcomes), "at most 0.1 %"],
            ["two sensors on each bearing", share(one.harmful for one in best), "none"],
        ],
    )
