"""From a file's series to the machine's blocks."""

import logging
import sys
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from heavyspot.basics.units import sample_unit
from heavyspot.errors import InputError
from heavyspot.machine import Machine
from heavyspot_edge.block import Block, Floats
from heavyspot_edge.dropouts import DROPPED_SHARE, find_dropouts
from heavyspot_edge.sources.contents import Contents, Series, regroup
from heavyspot_edge.sources.labels import vibration_unit
from heavyspot_edge.sources.timing.gaps import (
    GOOD_TURNS,
    LEAST_SAMPLES,
    LEAST_TURNS,
    Stamps,
    Stretch,
)
from heavyspot_edge.sources.timing.pace import Elapsed
from heavyspot_edge.sources.waveform import spectrum_error

log = logging.getLogger(__name__)


def pick_series(contents: Contents, machine: Machine) -> list[Series]:
    """Return each channel's series, then the tach's if there is one."""
    picked = []
    only_one = len(contents.series) == len(machine.channels) == 1 and not contents.series[0].name
    for name, channel in machine.channels.items():
        source = channel.source or (1 if only_one else name)
        series = contents.find(source, key=f"channels.{name}.source")
        if series.is_date:
            raise InputError(
                f"{contents.where}: channels.{name}.source: {series} holds times, not vibration"
            )
        if series.is_spectrum:
            raise spectrum_error(contents.where, f"{series} runs along frequency")
        stated = vibration_unit(series.unit)
        in_volts = series.unit.lower() in ("v", "mv", "volt", "volts")
        unconverted = channel.unit and abs(channel.scale) == 1 and channel.calibrated
        if unconverted and (in_volts or stated not in (None, channel.unit)):
            log.warning(
                "%s: %s is in %s, but channels.%s.unit says %s, which is used; "
                "correct the unit, or give the scale between them",
                *(contents.where, series, series.unit, name, channel.unit),
            )
        elif stated and channel.unit and sample_unit(stated).quantity != channel.quantity:
            log.warning(
                "%s: %s is in %s, which no scale turns into the %s of channels.%s.unit",
                *(contents.where, series, series.unit, channel.unit, name),
            )
        picked.append(series)
    for role, key in (("time", machine.acquisition.time), ("tach", machine.acquisition.tach)):
        if key is None:
            continue
        series = contents.find(key, key=f"acquisition.{role}")
        for name, own in zip(machine.channels, picked, strict=True):
            if own is series:
                raise InputError(
                    f"{contents.where}: channels.{name}.source: {series} "
                    f"is the {role}, not vibration"
                )
        if role == "tach":
            picked.append(series)
    return picked


def window_samples(window_s: float, rate_hz: float) -> int:
    """Return the samples in a window, which may be endless."""
    if not window_s > 0:
        raise InputError(f"a window must be longer than 0 s, not {window_s:g}")
    return max(1, round(min(window_s * rate_hz, sys.maxsize)))


def cut_blocks(
    chunks: Iterable[Floats],
    machine: Machine,
    *,
    rate_hz: float,
    window_s: float,
    stretch: Stretch | None = None,
) -> Iterator[Block]:
    """Yield consecutive windows of the rows that `pick_series` chose, and the short last one.

    A row after those marks filled samples. `stretch` is the part of a recording that they are.
    """
    channels = len(machine.channels)
    picked = channels + (machine.acquisition.tach is not None)
    size = window_samples(window_s, rate_hz)
    for number, rows in enumerate(regroup(chunks, size)):
        rows = np.ascontiguousarray(rows)
        yield Block(
            samples=rows[:channels],
            sample_rate_hz=rate_hz,
            tach=rows[channels] if picked > channels else None,
            offset_s=number * size / rate_hz + (stretch.offset_s if stretch else 0),
            filled=rows[picked] > 0.5 if len(rows) > picked else None,
            after_gap=bool(stretch and stretch.first and not number),
        )


def live_parts(block: Block, *, turn_s: float) -> list[Block] | None:
    """Return the parts between stretches that a logger filled in, in all channels at once.

    Return None if there are no such stretches, and no parts if too little is left. What drops out
    in only some channels is their sensors' fault, which the measuring flags.
    """
    filled = np.ones(block.samples.shape[1], bool)
    for row in block.samples:
        if (dropped := find_dropouts(row)) is None:
            return None
        filled = filled & dropped
    starts, stops = np.flatnonzero(np.diff(filled, prepend=True, append=True)).reshape(-1, 2).T
    lengths, turn = stops - starts, turn_s * block.sample_rate_hz
    kept = lengths >= max(
        LEAST_TURNS * turn, LEAST_SAMPLES, min(GOOD_TURNS * turn, lengths.max() / 2)
    )
    if not filled.any():
        return None
    if lengths[kept].sum() < lengths.sum() / 2:
        return [] if filled.mean() > DROPPED_SHARE else None
    return [
        replace(
            block,
            samples=block.samples[:, start:stop],
            tach=None if block.tach is None else block.tach[start:stop],
            filled=None if block.filled is None else block.filled[start:stop],
            offset_s=block.offset_s + start / block.sample_rate_hz,
            after_gap=True,
        )
        for start, stop in zip(starts[kept].tolist(), stops[kept].tolist(), strict=True)
    ]


def stamped_rows(chunks: Iterable[Floats], stamps: Stamps) -> Iterator[tuple[Stretch, Floats]]:
    """Yield the rows that lie in each stretch. The last is the time, counted from the first."""
    stretches, done = iter(stamps.stretches), 0
    stretch, clock = next(stretches, None), Elapsed(is_interval=stamps.pace.is_interval)
    for rows in chunks:
        rows, end = np.vstack([rows[:-1], clock(rows[-1])]), done + rows.shape[1]
        while stretch and stretch.first < end:
            yield (
                stretch,
                rows[:, max(stretch.first - done, 0) : stretch.first + stretch.count - done],
            )
            if stretch.first + stretch.count > end:
                break
            stretch = next(stretches, None)
        done = end
