"""Score the forecast for machines that run seldom, and for those that follow the seasons.

python -m benchmarks.forecast_calendar [--runs N] [--only duty|seasons]
"""

import argparse
from dataclasses import replace

import numpy as np

from benchmarks.forecast import forecast_dates, outcomes, percent, row, scores, table
from benchmarks.forecast_readings import assessed_dates, readings_of
from benchmarks.histories import DAY_S, SCHEDULES, STOP_MESSAGES, part_time_history, yearly_history
from heavyspot.assessment.duty import running_shares
from heavyspot.growth import track_growth
from heavyspot.history import select


def counted_share(case):
    """Return the running time that the rollups give, over the true one."""
    rollups = select(readings_of(case))[0].rollups
    between_s = np.diff([rollup.time_us for rollup in rollups]) / 1e6
    return between_s @ running_shares(rollups)[:-1] / case.ran_s


def report_duty(seeds):
    table("runs", "says stopped", "hours counted", "dated", "error", "held", "steady, but dated")
    for schedule in SCHEDULES:
        for stops in STOP_MESSAGES:
            cases = [part_time_history(seed, schedule, stops) for seed in seeds]
            steady = [part_time_history(seed, schedule, stops, growing=False) for seed in seeds]
            shares = (
                np.median([counted_share(case) for case in cases]),
                *scores(outcomes(cases, assessed_dates))[:3],
                np.mean([assessed_dates(case) is not None for case in steady]),
            )
            row(schedule, stops, *percent(*shares))


def first_year_only(case):
    """Return the dates from the last 350 days, in which no season can be known."""
    time_s = case.track.time_s
    return forecast_dates(
        replace(case, track=case.track.last((time_s > time_s[-1] - 350 * DAY_S).sum()))
    )


def report_seasons(seeds):
    table("a swing alone", "n", "called growth", "given a date", "from under a year: a date")
    for phased, name in ((True, "vectors"), (False, "levels")):
        cases = [yearly_history(seed, "steady", phased=phased) for seed in seeds]
        growths = [track_growth(case.track, limits=case.limits) for case in cases]
        shares = (
            [growth.kind in ("gradual", "accelerating", "run-in") for growth in growths],
            [growth.forecast is not None for growth in growths],
            [first_year_only(case) is not None for case in cases],
        )
        row(name, len(cases), *percent(*map(np.mean, shares)))
    table("growth", "dated", "error", "held", "width", "from under a year: error", "held")
    for swings, label in ((True, "on a swing"), (False, "with no swing")):
        for phased, name in ((True, "vectors"), (False, "levels")):
            for shape in ("linear", "quadratic", "late onset", "uneven wear"):
                cases = [yearly_history(s, shape, phased=phased, swings=swings) for s in seeds]
                ours, blind = (
                    scores(outcomes(cases, m)) for m in (forecast_dates, first_year_only)
                )
                row(f"{shape} {label}, {name}", *percent(*ours, *blind[1:3]))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=200, help="a tenth as many for each duty")
    parser.add_argument("--only", choices=("duty", "seasons"))
    parser.add_argument("--tuning", action="store_true", help="use the tuning seeds")
    args = parser.parse_args()
    first = 1_000_000 if args.tuning else 10_000
    print("All figures are from simulated histories.")
    if args.only != "seasons":
        report_duty(range(first, first + max(args.runs // 10, 1)))
    if args.only != "duty":
        report_seasons(range(first, first + args.runs))


if __name__ == "__main__":
    main()
