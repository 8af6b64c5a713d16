"""Score the forecast, the kinds and the step alarm on simulated histories.

python -m benchmarks.forecast [--runs N] [--tuning] [--only forecast|kinds|steps|time]

The priors were tuned on the narrower settings of --tuning, and the interval was then widened once
on the usual ones. The seeds that are reported were used for neither.
"""

import argparse
import time
from collections import Counter
from dataclasses import replace
from typing import get_args

import numpy as np

from benchmarks.histories import DAY_S, GROWING, REPORTING, TRUE_KINDS, TUNING, UNLISTED, history
from heavyspot.growth import Kind, find_step, track_growth

Z_90 = 1.645
TWO_YEARS_S = 730 * DAY_S


def forecast_dates(case):
    """Return heavyspot's expected, earliest and latest time, or None."""
    forecast = track_growth(case.track, limits=case.limits).forecast
    return forecast and (forecast.limit_at_s, forecast.earliest_s, forecast.latest_s or np.inf)


def line_dates(case):
    """Return the same from least squares on the largest amplitude, if its slope is significant."""
    running = case.track.rpm > 0
    now_s = case.track.time_s[-1]
    days = (case.track.time_s[running] - now_s) / DAY_S
    amplitude = (np.abs(case.track.vectors[running]) / case.limits).max(axis=1)
    (slope, level), covariance = np.polyfit(days, amplitude, 1, cov=True)
    if slope < Z_90 * np.sqrt(covariance[0, 0]):
        return None
    ahead = max(0, (1 - level) / slope)
    doubt = Z_90 * np.sqrt(np.array([ahead, 1]) @ covariance @ [ahead, 1]) / slope
    dates = now_s + DAY_S * np.array([ahead, ahead - doubt, ahead + doubt])
    return tuple(dates) if dates[0] < now_s + TWO_YEARS_S else None


def outcomes(cases, method):
    """Return each case's error, hit and width. No date is an infinite error and a miss."""
    rows = []
    for case in cases:
        dates = method(case)
        horizon_s = case.limit_at_s - case.track.time_s[-1]
        if dates is None:
            rows.append((np.inf, False, np.inf))
            continue
        expected, earliest, latest = (np.array(dates) - case.limit_at_s) / horizon_s
        rows.append((expected, earliest <= 0 <= latest, latest - earliest))
    return np.array(rows)


def scores(rows):
    """Return the share given a date, the median error, the coverage and the median width."""
    error, held, width = rows.T
    return np.isfinite(error).mean(), np.median(np.abs(error)), held.mean(), np.median(width)


def dated_share(cases, method):
    return np.mean([method(case) is not None for case in cases])


def false_steps_per_year(cases):
    """Replay healthy machines reading by reading; return flagged and confirmed steps a year."""
    flagged, confirmed, years = set(), set(), 0.0
    for number, case in enumerate(cases):
        years += np.ptp(case.track.time_s) / DAY_S / 365
        for count in np.flatnonzero(case.track.rpm > 0) + 1:
            if step := find_step(case.until(count), limits=case.limits):
                (confirmed if step.confirmed else flagged).add((number, step.time_s))
    return len(flagged | confirmed) / years, len(confirmed) / years, years


def readings_to_alarm(case):
    """Return how many readings after a true step it was flagged, and confirmed."""
    after = np.flatnonzero((case.track.time_s >= case.step_at_s) & (case.track.rpm > 0))
    steps = [find_step(case.until(index + 1), limits=case.limits) for index in after[:4]]
    found = [(n, s) for n, s in enumerate(steps, 1) if s and s.time_s >= case.step_at_s]
    return (
        min((n for n, _ in found), default=np.inf),
        min((n for n, step in found if step.confirmed), default=np.inf),
    )


def table(*header):
    print(f"\n| {' | '.join(header)} |\n|{'---|' * len(header)}")


def row(*cells):
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def percent(*shares):
    return [f"{100 * share:.0f} %" if np.isfinite(share) else "open" for share in shares]


def report_forecast(seeds, settings):
    def compare(cases, groups):
        ours, line = outcomes(cases, forecast_dates), outcomes(cases, line_dates)
        for name, belongs in groups.items():
            chosen = np.array([belongs(case) for case in cases])
            if chosen.any():
                both = *scores(ours[chosen]), *scores(line[chosen])[1:]
                row(name, chosen.sum(), *percent(*both))

    table("histories", "n", "dated", "error", "held", "width", "line: error", "held", "width")
    compare(
        [history(seed, shape, settings) for shape in GROWING for seed in seeds],
        {"**all**": lambda case: True}
        | {shape: lambda case, s=shape: case.shape == s for shape in GROWING}
        | {f"{n} a day": lambda case, n=n: case.per_day == n for n in settings.per_day}
        | {
            "noise under 5 %": lambda case: case.noise < 0.05,
            "noise over 5 %": lambda case: case.noise >= 0.05,
        },
    )
    for shape in UNLISTED:
        compare([history(seed, shape, settings) for seed in seeds], {shape: lambda case: True})
    variants = {
        "10 to 20 days of history": replace(settings, days=(10, 20)),
        "amplitudes only": replace(settings, phased=False),
    }
    for name, varied in variants.items():
        cases = [history(seed, shape, varied) for shape in GROWING for seed in seeds[::2]]
        compare(cases, {name: lambda case: True})

    table("steady machines", "n", "given a date", "by the line")
    variants["correlated over 3 to 7 days"] = replace(settings, correlation_days=(3, 7))
    for name, varied in ({"**60 days**": settings} | variants).items():
        cases = [history(2 * seed + odd, "steady", varied) for seed in seeds for odd in (0, 1)]
        shares = (dated_share(cases, method) for method in (forecast_dates, line_dates))
        row(name, len(cases), *(f"{100 * share:.1f} %" for share in shares))


def report_kinds(seeds, settings):
    kinds = [kind for kind in get_args(Kind) if kind != "unknown"]
    table("truth", *kinds, "given a date")
    for shape, truth in TRUE_KINDS.items():
        cases = [history(seed, shape, settings) for seed in seeds]
        growths = [track_growth(case.track, limits=case.limits) for case in cases]
        said = Counter(growth.kind for growth in growths)
        cells = {kind: percent(said[kind] / len(cases))[0] for kind in kinds}
        cells[truth] = f"**{cells[truth]}**"
        dated = np.mean([bool(g.forecast and not g.forecast.reached) for g in growths])
        row(shape, *cells.values(), *percent(dated))


def report_steps(seeds, settings):
    table(
        "readings a day",
        "flagged by reading 1",
        "by 2",
        "confirmed by 2",
        "by 3",
        "healthy years",
        "false flags a year",
        "false confirmed a year",
    )
    for per_day in (1, 4, 24):
        varied = replace(settings, per_day=(per_day,))
        flagged, confirmed = np.transpose(
            [readings_to_alarm(history(seed, "step", varied)) for seed in seeds]
        )
        shares = (flagged <= 1, flagged <= 2, confirmed <= 2, confirmed <= 3)
        healthy = [history(seed, "steady", varied) for seed in seeds[:: 1 + per_day // 12]]
        *rates, years = false_steps_per_year(healthy)
        found = percent(*map(np.mean, shares))
        row(per_day, *found, f"{years:.0f}", *(f"{rate:.2f}" for rate in rates))


def report_time(seeds, settings):
    hourly = replace(settings, per_day=(24,), gaps=0)
    cases = [history(seed, "linear", hourly) for seed in seeds]
    table("1,440 points", "median ms", "mean ms")
    for function in (track_growth, find_step):
        taken_ms = []
        for case in cases:
            began = time.process_time()
            function(case.track, limits=case.limits)
            taken_ms.append(1000 * (time.process_time() - began))
        row(f"`{function.__name__}`", f"{np.median(taken_ms):.2f}", f"{np.mean(taken_ms):.2f}")


def main():
    reports = {
        "forecast": report_forecast,
        "kinds": report_kinds,
        "steps": report_steps,
        "time": report_time,
    }
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=300, help="histories of each shape")
    parser.add_argument("--tuning", action="store_true", help="use the tuning seeds and settings")
    parser.add_argument("--only", choices=reports)
    args = parser.parse_args()
    first, settings = (1_000_000, TUNING) if args.tuning else (10_000, REPORTING)
    print("All figures are from simulated histories.")
    for name, report in reports.items():
        if args.only in (None, name):
            report(range(first, first + args.runs), settings)


if __name__ == "__main__":
    main()
