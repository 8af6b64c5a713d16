"""The workers that share the readings, and retiring one."""

from typing import Annotated

from fastapi import APIRouter, HTTPException, Path

from heavyspot_service.api.context import TheService
from heavyspot_service.ingest.roster import StillRunning, Worker

router = APIRouter(prefix="/workers", tags=["service"])


@router.get("")
def list_workers(service: TheService) -> list[Worker]:
    """Every worker that has run on this store and has not been retired."""
    return service.roster.listed() if service.roster else []


@router.delete("/{name:path}", status_code=202)
def retire_worker(
    service: TheService, name: Annotated[str, Path(pattern=r"^[^\x00-\x1f]{1,200}$")]
) -> None:
    """Take in what the broker holds for a stopped worker, and end its session.

    It is listed as retiring until that is done.
    """
    if service.roster is None:
        raise HTTPException(409, "this service has no workers; they need --broker and --database")
    try:
        service.roster.retire(name)
    except StillRunning as error:
        raise HTTPException(409, str(error)) from None
