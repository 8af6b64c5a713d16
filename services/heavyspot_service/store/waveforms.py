"""Storing waveforms as they came, within each machine's budget."""

import json
from collections.abc import Iterable

from sqlalchemy import Connection, func, select

from heavyspot.events import baseline_start_us
from heavyspot.waveform import Waveform, unpack
from heavyspot_service.store.database import upsert
from heavyspot_service.store.events import events_of
from heavyspot_service.store.schema import assessments, machines, verdicts, waveforms
from heavyspot_service.store.thinning import MOST_KEPT, KeptWaveform, around, of_baselines, surplus

_QUIET = ("healthy", "stopped")


def add_waveform(
    connection: Connection,
    waveform: Waveform,
    payload: bytes,
    *,
    budget_bytes: float,
    onsets_us: Iterable[int] = (),
) -> None:
    """Store a waveform once, and thin the others. `onsets_us` are when standing findings began."""
    capture, name = waveform.capture, waveform.capture.machine
    connection.execute(select(machines.c.id).where(machines.c.id == name).with_for_update())
    about = KeptWaveform(
        **capture.model_dump(exclude={"machine", "channels"}),
        channels=list(capture.channels),
        duration_s=waveform.duration_s,
        size_bytes=len(payload),
    )
    row = {"machine": name, "time_us": capture.time_us, "size_bytes": len(payload)}
    row |= {"of_finding": False, "about": about.model_dump_json(), "payload": payload}
    connection.execute(upsert(connection, waveforms).on_conflict_do_nothing(), row)
    own = waveforms.c.machine == name
    if onsets_us:  # a finding's start is forgotten once it ends, so its waveforms are marked now
        near = waveforms.c.time_us.in_(around(_stored(connection, name), onsets_us))
        marking = waveforms.update().where(own, near, ~waveforms.c.of_finding)
        connection.execute(marking.values(of_finding=True))
    totals = select(func.sum(waveforms.c.size_bytes), func.count()).where(own)
    used_bytes, count = connection.execute(totals).one()
    if used_bytes > budget_bytes or count > MOST_KEPT:
        gone = surplus(kept_waveforms(connection, name), budget_bytes)
        connection.execute(waveforms.delete().where(own, waveforms.c.time_us.in_(gone)))


def onsets_of(connection: Connection, machine_id: str) -> list[int]:
    """Return when the findings of a machine's recorded assessment began."""
    brief = connection.scalar(
        select(assessments.c.brief).where(assessments.c.machine == machine_id)
    )
    onsets_us: list[int] = json.loads(brief or "{}").get("onsets_us", [])
    return onsets_us


def kept_waveforms(connection: Connection, machine_id: str) -> list[KeptWaveform]:
    """Return a machine's waveforms without their samples, the oldest first."""
    kept = _stored(connection, machine_id)
    starts_us = sorted(
        {baseline_start_us([one]) for one in events_of(connection, machine_id)} - {0}
    )
    changes = select(verdicts.c.time_us, verdicts.c.verdict, verdicts.c.urgency)
    changes = changes.where(verdicts.c.machine == machine_id, verdicts.c.verdict != "stopped")
    moments_us, before = list(starts_us), ("healthy", None)
    for time_us, *said in connection.execute(changes.order_by(verdicts.c.time_us)):
        if tuple(said) != before and not (said[0] in _QUIET and before[0] in _QUIET):
            moments_us.append(time_us)
        before = said[0], said[1]
    baselines, findings = of_baselines(kept, starts_us), around(kept, moments_us)
    for one in kept:
        if one.time_us in baselines:
            one.kept_for = "baseline"
        elif one.time_us in findings:
            one.kept_for = "finding"
    return kept


def latest_waveform_us(connection: Connection, machine_id: str) -> int | None:
    """Return the time of a machine's latest waveform."""
    latest = select(func.max(waveforms.c.time_us)).where(waveforms.c.machine == machine_id)
    time_us: int | None = connection.scalar(latest)
    return time_us


def waveform_at(connection: Connection, machine_id: str, time_us: int) -> Waveform | None:
    """Return one waveform, if it is kept."""
    query = select(waveforms.c.payload).where(waveforms.c.machine == machine_id)
    payload = connection.scalar(query.where(waveforms.c.time_us == time_us))
    return unpack(payload) if payload else None


def _stored(connection: Connection, machine_id: str) -> list[KeptWaveform]:
    query = select(waveforms.c.about, waveforms.c.of_finding)
    query = query.where(waveforms.c.machine == machine_id).order_by(waveforms.c.time_us)
    kept = []
    for about, of_finding in connection.execute(query):
        kept.append(KeptWaveform.model_validate_json(about))
        kept[-1].kept_for = "finding" if of_finding else None
    return kept
