"""A reading's points. This runs for every reading, so it formats its lines directly."""

from collections.abc import Iterable, Mapping

from sqlalchemy import Connection

from heavyspot.basics.vectors import angle_deg
from heavyspot.diagnosis import channel_rates, limit_of
from heavyspot.history import INDICATORS, indicators_of, points_of, unit_of
from heavyspot.machine import Machine
from heavyspot.reading import ChannelReading, Reading, Vector
from heavyspot.waveform import UNCALIBRATED
from heavyspot_service.influx.protocol import quoted, tag
from heavyspot_service.influx.queue import post_lines
from heavyspot_service.store.readings import Arrival

_RATES = ("bpfo", "bpfi", "bsf2", "ftf")  # in the order of `channel_rates`


def post_readings(
    connection: Connection, plant: Mapping[str, Machine], arrivals: Iterable[Arrival]
) -> None:
    """Queue the readings' points in the transaction that stores them."""
    lines = []
    for arrival in arrivals:
        if machine := plant.get(arrival.machine):
            lines += reading_lines(machine, arrival.parse())
    post_lines(connection, lines)


def reading_lines(machine: Machine, reading: Reading) -> list[str]:
    """Return the speed, and each declared channel's levels in its reported unit."""
    name, time_ns, stopped = tag(machine.id), reading.time_us * 1000, reading.stopped
    state = "stopped" if stopped else reading.state
    speed = "" if reading.rpm is None else f"rpm={reading.rpm:.7g},"
    lines = [f'reading,machine={name} {speed}state="{state}" {time_ns}']
    for key, sent in () if stopped else machine.renamed(reading.channels).items():
        channel = machine.channels.get(key)
        if channel is None:
            continue
        unit, calibrated = unit_of(channel, sent.unit), channel.calibrated and not sent.unit_assumed
        if sent.quality:  # its levels are the sensor's, not the machine's
            fields = f"quality={quoted(', '.join(sent.quality))}"
        else:
            fields = _levels(sent if sent.unit == unit else _converted(machine, reading, key, sent))
            fields += _indicators(machine, reading, key, sent)
            if calibrated and machine.has_severity:
                fields += f",limit={limit_of(machine, unit, reading.rpm_or(machine.rpm)):.4g}"
        unit = unit if calibrated else UNCALIBRATED
        series = f"vibration,channel={tag(key)},machine={name},unit={tag(unit)}"
        lines.append(f"{series} {fields} {time_ns}")
    return lines


def _levels(sent: ChannelReading) -> str:
    fields = f",x1={sent.x1.amp:.6g}" if sent.x1 else ""
    if sent.x1 and sent.x1.phase is not None:
        fields += f",x1_phase={sent.x1.phase % 360:.5g}"
    if sent.x2:
        fields += f",x2={sent.x2.amp:.4g}"
    if sent.x3:
        fields += f",x3={sent.x3.amp:.4g}"
    if sent.overall is not None:
        fields += f",overall={sent.overall:.5g}"
    if sent.broadband_g is not None:
        fields += f",broadband_g={sent.broadband_g:.4g}"
    if sent.kurtosis is not None:
        fields += f",kurtosis={sent.kurtosis:.4g}"
    if sent.envelope:
        fields += f",envelope={max([depth for _, depth in sent.envelope.peaks], default=0):.4g}"
    return fields[1:]


def _indicators(machine: Machine, reading: Reading, key: str, sent: ChannelReading) -> str:
    """Return the indicators that a reading does not state as such."""
    if not reading.steady or not (sent.x4 or sent.peaks or sent.envelope):
        return ""
    found = indicators_of(sent, rpm=reading.rpm, has_shaft=reading.speed_source != "nominal")
    values = {
        name: found.values[INDICATORS.index(name)] for name in ("harmonics", "subsynchronous")
    }
    if found.impacts is not None:
        for name, orders in zip(_RATES, channel_rates(machine, machine.channels[key]), strict=True):
            values[name] = max((found.depth_at(order) or 0.0 for order in orders), default=None)
    return "".join(f",{name}={value:.4g}" for name, value in values.items() if value is not None)


def _converted(
    machine: Machine, reading: Reading, key: str, sent: ChannelReading
) -> ChannelReading:
    (point,) = points_of(machine, reading.model_copy(update={"channels": {key: sent}}), {})
    x1, x2, x3 = (
        Vector(amp=abs(value), phase=None if given.phase is None else angle_deg(value))
        if given
        else None
        for given, value in zip(sent.orders[:3], point.orders, strict=False)
    )
    levels = {"overall": point.overall, "broadband_g": point.broadband_g}
    return sent.model_copy(update={"x1": x1, "x2": x2, "x3": x3, **levels})
