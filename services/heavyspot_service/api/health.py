"""Whether the service works, and what it has refused."""

from typing import Annotated

from fastapi import APIRouter, Query, Response
from pydantic import BaseModel

from heavyspot_service import clock
from heavyspot_service.api.context import Parts, TheService
from heavyspot_service.ingest.refused_clients import RefusedClient
from heavyspot_service.store.refused import KEPT_MESSAGES, RefusedMessage, counted, latest_refusals
from heavyspot_service.upkeep.disk import Disk

router = APIRouter(tags=["service"])


class Health(BaseModel):
    ok: bool
    problem: str | None
    stalled: dict[str, str]
    days_until_disk_full: float | None


class Refused(BaseModel):
    """`counts` is by kind, since the store began. `machine_files` are those not taken in.

    `clients` are those that the embedded broker has turned away in the last day.
    """

    counts: dict[str, int]
    messages: list[RefusedMessage]
    machine_files: dict[str, str]
    clients: list[RefusedClient]


def refused_clients(service: Parts) -> list[RefusedClient]:
    """Return whom the embedded broker has turned away. Another broker keeps that to itself."""
    return service.embedded.refused.latest() if service.embedded else []


@router.get("/healthz", responses={503: {"model": Health}})
async def health(service: TheService, response: Response) -> Health:
    """200 while the service is subscribed and can store, and none of its parts is stalled."""
    stalls = service.stalls
    problem = service.problem or "; ".join(f"{name} {why}" for name, why in stalls.items()) or None
    response.status_code = 503 if problem else 200
    days = service.disk.latest.days_until_full if service.disk.latest else None
    return Health(ok=not problem, problem=problem, stalled=stalls, days_until_disk_full=days)


@router.get("/api/v1/disk")
def disk(service: TheService) -> Disk:
    """The store's size and growth, and the days until its disk is full, as of the last minute."""
    return service.disk.latest or service.disk.look(clock.now_us())


@router.get("/api/v1/refused")
def refused(
    service: TheService, limit: Annotated[int, Query(ge=1, le=KEPT_MESSAGES)] = 100
) -> Refused:
    """Messages that were not taken, the newest first, and why."""
    with service.database.read() as connection:
        return Refused(
            counts=counted(connection, "refused"),
            messages=latest_refusals(connection, limit),
            machine_files=service.plant.problems,
            clients=refused_clients(service),
        )
