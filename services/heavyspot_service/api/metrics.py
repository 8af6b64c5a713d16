"""/metrics, for Prometheus. Figures come from the store, so they survive a restart."""

import asyncio
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from datetime import datetime

from fastapi import APIRouter, Response
from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector
from sqlalchemy.exc import SQLAlchemyError

from heavyspot_service import clock
from heavyspot_service.api.context import Parts, TheService
from heavyspot_service.assessor.headline import MachineLine
from heavyspot_service.upkeep.disk import Disk
from heavyspot_service.upkeep.vitals import Vitals, read_vitals

router = APIRouter(tags=["service"])
_TEXT_FORMAT = "text/plain; version=0.0.4; charset=utf-8"
_PATIENCE_S = 8.0  # Prometheus gives up after ten

_MACHINE_GAUGES: dict[str, tuple[str, Callable[[MachineLine], float | datetime | None]]] = {
    "online": ("1 while the machine's agent is heard from.", lambda m: m.status == "online"),
    "received_timestamp_seconds": ("When a reading last arrived.", lambda m: m.received),
    "utilisation_ratio": (
        "Unbalance over its limit.",
        lambda m: m.brief.utilisation if m.brief else None,
    ),
    "limit_timestamp_seconds": (
        "When the unbalance is forecast to reach its limit.",
        lambda m: m.brief.forecast.limit_at if m.brief and m.brief.forecast else None,
    ),
    "spool_waiting": ("Readings that wait in the agent's spool.", lambda m: m.spool_waiting),
    "spool_dropped": ("Readings that the agent's spool had to drop.", lambda m: m.spool_dropped),
}


@router.get("/metrics", response_class=Response)
async def metrics(service: TheService) -> Response:
    """The service's and each machine's figures, in Prometheus's text format."""
    # A thread of its own: the store may hang, and every thread of the pool with it.
    texts: list[bytes] = []
    thread = threading.Thread(target=lambda: texts.append(scrape(service)), daemon=True)
    thread.start()
    await asyncio.to_thread(thread.join, min(_PATIENCE_S, service.settings.health.stall_s))
    text = texts[0] if texts else scrape(service, ask_store=False)
    return Response(text, media_type=_TEXT_FORMAT)


def scrape(service: Parts, *, ask_store: bool = True) -> bytes:
    """Return the figures. Without the store's, the service is not ready."""
    registry = CollectorRegistry()
    ProcessCollector(registry=registry)
    registry.register(_Figures(service, ask_store))
    return generate_latest(registry)


class _Figures(Collector):
    def __init__(self, service: Parts, ask_store: bool) -> None:
        self._service, self._ask_store = service, ask_store

    def collect(self) -> Iterator[Metric]:
        service, vitals = self._service, None
        if self._ask_store:
            # A failing store is when the scrape matters most.
            with suppress(SQLAlchemyError), service.database.read() as connection:
                vitals = read_vitals(connection, service.plant.machines, now_us=clock.now_us())
        stalls = service.stalls
        ready = vitals is not None and not service.problem and not stalls
        yield GaugeMetricFamily("heavyspot_ready", "1 while every part works.", ready)
        parts = {name: name in stalls for name in service.heartbeats.copy()}
        yield _by("part", parts, GaugeMetricFamily, "part_stalled", "1 while the part is stalled.")
        yield GaugeMetricFamily(
            "heavyspot_faulty_machine_files", "Files not taken in.", len(service.plant.problems)
        )
        if service.influx:
            yield GaugeMetricFamily(
                "heavyspot_influx_up", "0 if the last write failed.", not service.influx.problem
            )
        if disk := service.disk.latest:
            yield from _disk_figures(disk)
        if vitals:
            yield from _store_figures(vitals)
            yield from _machine_figures(vitals.machines)


def _disk_figures(disk: Disk) -> Iterator[Metric]:
    figures = {
        "store_bytes": ("What the store takes on disk.", disk.store_bytes),
        "disk_free_bytes": ("The room that is left for the store.", disk.free_bytes),
        "disk_days_until_full": ("At the present rate of growth.", disk.days_until_full),
    }
    for name, (meaning, value) in figures.items():
        if value is not None:
            yield GaugeMetricFamily(f"heavyspot_{name}", meaning, value)


def _store_figures(vitals: Vitals) -> Iterator[Metric]:
    yield GaugeMetricFamily(
        "heavyspot_unassessed_machines", "Machines whose assessment is behind.", vitals.unassessed
    )
    yield CounterMetricFamily(
        "heavyspot_deleted_readings", "Readings that retention has deleted.", vitals.deleted
    )
    counter, gauge = CounterMetricFamily, GaugeMetricFamily
    yield _by("kind", vitals.refused, counter, "refused_messages", "Messages that were not taken.")
    yield _by("outcome", vitals.influx, counter, "influx_points", "Points that left the outbox.")
    yield _by("channel", vitals.outbox, gauge, "outbox_waiting", "Items that wait to be sent.")


def _machine_figures(lines: list[MachineLine]) -> Iterator[Metric]:
    stored = {line.id: line.readings for line in lines}
    yield _by("machine", stored, CounterMetricFamily, "machine_readings", "Readings taken in.")
    for name, (meaning, pick) in _MACHINE_GAUGES.items():
        values = {
            line.id: value.timestamp() if isinstance(value, datetime) else value
            for line in lines
            if (value := pick(line)) is not None
        }
        yield _by("machine", values, GaugeMetricFamily, f"machine_{name}", meaning)
    verdicts = GaugeMetricFamily(
        "heavyspot_machine_verdict", "1 for the latest verdict.", labels=("machine", "verdict")
    )
    for line in lines:
        if line.brief:
            verdicts.add_metric((line.id, line.brief.verdict), 1)
    yield verdicts


def _by(
    label: str,
    values: Mapping[str, float],
    kind: type[CounterMetricFamily | GaugeMetricFamily],
    name: str,
    meaning: str,
) -> Metric:
    family = kind(f"heavyspot_{name}", meaning, labels=(label,))
    for key, value in values.items():
        family.add_metric((key,), value)
    return family
