"""Score the forecast end to end: bare readings into `heavyspot.assess`, whose rollups thin them.

python -m benchmarks.forecast_readings [--runs N]
"""

import argparse

import numpy as np

from benchmarks.forecast import dated_share, forecast_dates, outcomes, percent, row, scores, table
from benchmarks.histories import GROWING, history
from heavyspot import Machine, Reading, assess, permissible_unbalance_gmm
from heavyspot.basics.vectors import angle_deg, polar
from heavyspot.reading import from_microseconds

_INFLUENCE = np.array([[polar(8e-4, 37), polar(3e-4, 60)], [polar(2.5e-4, 20), polar(7e-4, 45)]])
_LIMIT_GMM = permissible_unbalance_gmm(grade_mm_s=6.3, mass_kg=120, rpm=1480)


def machine_with(planes):
    """Return a fan with a channel for each plane. The planes share its limit equally."""
    indices = range(planes)
    return Machine(
        rpm=1480,
        rotor={"mass_kg": 120, "grade": 6.3},
        planes={f"p{p}": {"radius_mm": 250} for p in indices},
        channels={f"c{c}": {"unit": "g"} for c in indices},
        influence=[
            {
                "rpm": 1480,
                "channel": f"c{c}",
                "plane": f"p{p}",
                "amp": abs(value),
                "phase": angle_deg(value),
            }
            for (c, p), value in np.ndenumerate(_INFLUENCE[:planes, :planes])
        ],
    )


def readings_of(case):
    """Return a history as a PLC would send it, with 0 rpm while the machine stands."""
    track, planes = case.track, len(case.limits)
    gmm = np.nan_to_num(track.vectors) / case.limits * _LIMIT_GMM / planes
    return [
        Reading(
            machine="fan",
            time=from_microseconds(time_s * 1e6),
            rpm=rpm,
            channels={
                f"c{c}": {"unit": "mm/s rms", "x1": {"amp": abs(v), "phase": angle_deg(v)}}
                for c, v in enumerate(x1.tolist())
            },
        )
        for time_s, rpm, x1 in zip(
            track.time_s, track.rpm, gmm @ _INFLUENCE[:planes, :planes].T, strict=True
        )
    ]


def assessed_dates(case):
    """Return the assessment's expected, earliest and latest time, or None."""
    date = assess(machine_with(len(case.limits)), readings_of(case)).forecast
    latest_s = date.latest.timestamp() if date and date.latest else np.inf
    return date and (date.limit_at.timestamp(), date.earliest.timestamp(), latest_s)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=120, help="histories of each shape")
    seeds = range(10_000, 10_000 + parser.parse_args().runs)
    print("All figures are from simulated histories.")
    cases = [history(seed, shape) for shape in GROWING for seed in seeds]
    assessed, whole = outcomes(cases, assessed_dates), outcomes(cases, forecast_dates)
    groups = {
        "all": lambda case: True,
        "with stops": lambda case: not case.track.rpm.all(),
        "8 or 24 a day": lambda case: case.per_day >= 8,
        "1 or 2 a day": lambda case: case.per_day <= 2,
    }
    table("histories", "n", "dated", "error", "held", "width", "unthinned: error", "held", "width")
    for name, belongs in groups.items():
        chosen = np.array([belongs(case) for case in cases])
        row(name, chosen.sum(), *percent(*scores(assessed[chosen]), *scores(whole[chosen])[1:]))
    steady = [history(2 * seed + odd, "steady") for seed in seeds for odd in (0, 1)]
    table("steady machines", "given a date", "unthinned")
    row(len(steady), *(f"{dated_share(steady, m):.1%}" for m in (assessed_dates, forecast_dates)))


if __name__ == "__main__":
    main()
