"""What routes are given."""

from typing import Annotated

from fastapi import Depends, HTTPException, Request

from heavyspot.machine import Machine
from heavyspot_service.service import Service


def _service(request: Request) -> Service:
    service: Service = request.app.state.service
    return service


TheService = Annotated[Service, Depends(_service)]


def _machine(service: TheService, machine_id: str) -> Machine:
    machine = service.plant.machines.get(machine_id)
    if machine is None:
        raise HTTPException(404, f"the plant has no machine {machine_id!r}")
    return machine


TheMachine = Annotated[Machine, Depends(_machine)]
