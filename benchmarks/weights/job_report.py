"""The jobs' outcomes as tables, beside the targets."""

from statistics import fmean

from benchmarks.weights.report import print_table, share


def _title(outcome):
    visit = outcome.visit
    coefficients = "stored" if "influence" in visit.file else "no"
    return f"{visit.index} {visit.crew} ({visit.machine}, {coefficients} coefficients)"


def describe_job(outcome):
    """Return all that was said and done in one job."""
    visit = outcome.visit
    head = f"{_title(outcome)}: u {visit.found:.2f} -> {visit.utilisation:.2f}"
    return "\n    ".join([head, *outcome.log, *(f"FAILED: {why}" for why in outcome.failures)])


def _row(name, outcomes):
    return [
        name,
        len(outcomes),
        sum(one.within for one in outcomes),
        sum(one.as_found for one in outcomes),
        sum(not (one.within or one.as_found) for one in outcomes),
        sum(one.worse_runs > 1 for one in outcomes),
        sum(one.stops > 0 for one in outcomes),
        f"{sum(o.accepted for o in outcomes)} / {sum(o.refused for o in outcomes)}",
        f"{fmean(len(one.runs) for one in outcomes):.1f}",
    ]


def print_job_report(outcomes):
    rows = {}
    for label in (
        lambda visit: visit.kind,
        lambda visit: f"{len(visit.machine.planes)} plane(s)",
        lambda visit: ("stored" if "influence" in visit.file else "no") + " coefficients",
        lambda _: "all",
    ):
        for one in outcomes:
            rows.setdefault(label(one.visit), []).append(one)
    print_table(
        [
            "crew", "jobs", "end within", "end as found", "end otherwise", "over one worse run",
            "stopped", "offers accepted / refused", "mean runs after the first",
        ],
        [_row(name, some) for name, some in rows.items()],
    )  # fmt: skip
    slipped = [one for one in outcomes if one.visit.crew.slipped]
    sound = [one for one in outcomes if one.runs and not one.visit.crew.slipped]
    print_table(
        ["", "measured", "target"],
        [
            [
                "slipped: at most one run worse than as found, trials aside",
                share(one.worse_runs <= 1 for one in slipped),
                "all",
            ],
            [
                "slipped: ends within the limit, or as found",
                share(one.within or one.as_found for one in slipped),
                "all",
            ],
            ["sound: ends within the limit", share(one.within for one in sound), ""],
            ["sound: falsely stopped", share(one.falsely_stopped for one in sound), ""],
            ["no weight was advised at all", share(not one.runs for one in outcomes), ""],
        ],
    )
    for one in outcomes:
        if one.failures:
            print(f"{_title(one)}: {'; '.join(one.failures)}")
