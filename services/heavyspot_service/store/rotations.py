"""Which way each rotor turns. No sensor shows it, so someone who has looked must say."""

from typing import Literal

from sqlalchemy import Connection, select

from heavyspot_service.store.database import upsert
from heavyspot_service.store.schema import rotations

Side = Literal["drive-end", "non-drive-end"]
Sense = Literal["clockwise", "anticlockwise"]


def seen_from(side: Side, sense: Sense) -> Sense:
    """Turn the sense from the drive end into that from this side, or back."""
    if side == "drive-end":
        return sense
    return "anticlockwise" if sense == "clockwise" else "clockwise"


def rotation_of(connection: Connection, machine_id: str) -> Sense | None:
    """Return the sense as seen from the drive end, if it was given."""
    query = select(rotations.c.from_drive_end).where(rotations.c.machine == machine_id)
    sense: Sense | None = connection.execute(query).scalar()
    return sense


def set_rotation(connection: Connection, machine_id: str, from_drive_end: Sense) -> None:
    """Store the sense as seen from the drive end."""
    sense = {"from_drive_end": from_drive_end}
    insert = upsert(connection, rotations).values(machine=machine_id, **sense)
    connection.execute(insert.on_conflict_do_update(index_elements=["machine"], set_=sense))
