"""Whether the rest of the vibration stayed as it was, as it does when only the unbalance grows."""

from collections.abc import Mapping

import numpy as np

from heavyspot.assessment.objection import Objection
from heavyspot.assessment.series import IndicatorSeries
from heavyspot.basics.arrays import Reals, middle, norm
from heavyspot.basics.kept import per_object
from heavyspot.history import BROADBAND, DAY_US, HARMONICS, OVERALL, SCATTERS, X1, X2

# Bearings are not quite linear, so an unbalance raises the harmonics too, by up to this share.
_HARMONIC_SHARE, _CRACK_SHARE, _CRACK_RATIO = 0.22, 0.3, 3.0
_LATEST = 3
_GAIN, _SAME_GAIN, _MOST_1X = 1.5, 1.25, 0.95
CRACK = "a cracked shaft"


def harmonics(series: IndicatorSeries, channels: Mapping[str, int]) -> Objection | None:
    """Return an objection to harmonics that grew with the 1X. `channels` share one unit."""
    columns = list(channels.values())
    now, usual, scatter = _latest(series, channels)
    higher = slice(X2, HARMONICS + 1)
    grown = (now > 2 * usual) & (now - usual > SCATTERS * scatter)
    rise = np.where(grown, now - usual, 0.0)[:, higher]
    # A vector can grow by its own size and more before its amplitude shows it.
    once = float(np.sqrt(np.nansum(np.fmax(now - usual, 0.5 * now)[:, X1] ** 2)))
    if not once or norm(rise) <= _HARMONIC_SHARE * once:
        return None
    row, order = np.unravel_index(rise.argmax(), rise.shape)
    name, ratio = list(channels)[row], now[row, X2 + order] / max(usual[row, X2 + order], 1e-30)
    what = ("2X", "3X", "the harmonics from 4X up")[order]
    reason = f"{what} at {name} grew with the 1X, to {min(ratio, 999):.0f} times its baseline"
    twice = series.value[:, columns[row], X2]
    partway = series.time_us[
        (twice > 0.3 * now[row, X2]) & (twice < 0.8 * now[row, X2]) & (twice > 2 * usual[row, X2])
    ]
    crept = len(partway) >= _LATEST and np.ptp(partway) > DAY_US / 24
    if (
        order == 0
        and crept
        and (series.strength[-_LATEST:, columns, X1] >= 1).any()
        and ratio >= _CRACK_RATIO
        and norm(rise[:, 0]) > _CRACK_SHARE * once
    ):
        check = (
            "stop it soon and inspect the shaft for a crack; if it is sound, check the alignment"
        )
        return Objection(
            test="harmonics", reason=reason, causes=(CRACK, "misalignment"), check=check
        )
    check = "check the alignment and the bolts, and inspect the shaft for a crack"
    return Objection(
        test="harmonics", reason=reason, causes=("misalignment", "looseness", CRACK), check=check
    )


def old_harmonics(series: IndicatorSeries, channels: Mapping[str, int]) -> str | None:
    """Return a caveat if the 1X has had strong harmonics for as long as it has been high."""
    now, usual, _ = _latest(series, channels)
    once, then = (float(np.sqrt(np.nansum(table[:, X1] ** 2))) for table in (now, usual))
    share = float(np.sqrt(np.nansum(now[:, X2 : HARMONICS + 1] ** 2))) / (once or np.inf)
    if share <= _CRACK_SHARE or (then and once > 2 * then):
        return None
    return f"the harmonics are {share:.0%} of the 1X, so misalignment may make a part of it"


def common_gain(
    series: IndicatorSeries, channels: Mapping[str, int], *, sudden: bool
) -> Objection | None:
    """Return an objection if all else grew just as the 1X did, which only a scale does.

    A 2X can follow the 1X too, so alone it counts only at a jump.
    """
    now, usual, _ = _latest(series, channels)
    with np.errstate(all="ignore"):
        grown = now / usual
        apart = (usual[:, X1] < _MOST_1X * usual[:, OVERALL]).any()
    if apart and np.isfinite(grown[:, BROADBAND]).all():
        ratios = grown[:, [OVERALL, X1, BROADBAND]]
    elif sudden and np.isnan(grown[:, BROADBAND]).all():
        ratios = grown[:, [OVERALL, X1, X2]]
    else:
        return None
    if not (ratios.min() > _GAIN and ratios.max() < _SAME_GAIN * ratios.min()):
        return None
    return Objection(
        test="pattern",
        reason=f"every level grew {np.median(ratios):.1f} times, just as the 1X did",
        causes=("a changed scale or unit",),
        check="check the sensors' scale and unit",
    )


def _latest(series: IndicatorSeries, channels: Mapping[str, int]) -> tuple[Reals, Reals, Reals]:
    """Return the last readings' median indicators, their baseline and its scatter."""
    now, usual, scatter = _medians(series)[:, list(channels.values())]
    return now, usual, scatter


@per_object
def _medians(series: IndicatorSeries) -> Reals:
    """NaN where one of the readings lacks a value."""
    late = series[-_LATEST:]
    tables = np.stack((late.value, late.usual, late.scatter), axis=1)
    return np.where(np.isnan(tables).any(axis=0), np.nan, middle(tables))
