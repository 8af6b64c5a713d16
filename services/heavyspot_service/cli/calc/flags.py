"""What the calculations' flags share: each stands for the machine file's key of the same name."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

from typer import Option

from heavyspot.errors import InputError

if TYPE_CHECKING:
    from pydantic import BaseModel

    from heavyspot.machine import Machine

Model = TypeVar("Model", bound="BaseModel")
Maybe = float | None
MachineFlag = Annotated[
    Path | None, Option("--machine", help="Take the values from a machine file; flags override it.")
]
PlotFlag = Annotated[
    Path | None, Option(metavar="FILE.html", help="Also write plots, as a self-contained page.")
]


def given(flags: Mapping[str, Any], model: type["BaseModel"]) -> dict[str, Any]:
    """Return those of a command's flags that were given and are the model's keys."""
    return {k: value for k, value in flags.items() if k in model.model_fields and value is not None}


def as_flags(message: str, keys: str = r"[a-z_0-9]+") -> str:
    """Return a message about a file's keys as one about flags."""
    return re.sub(
        rf"`({keys})`|(?:^|(?<=; ))({keys})(?:\[\d+\])*(?=:)",
        lambda key: "--" + (key[1] or key[2]).replace("_", "-"),
        message,
    )


def build(model: type[Model], values: Mapping[str, Any]) -> Model:
    """Return the model, or raise an InputError that names the flags."""
    from pydantic import ValidationError

    from heavyspot.basics.userfile import describe

    try:
        return model.model_validate(values)
    except ValidationError as error:
        raise InputError(as_flags(describe(error), "|".join(model.model_fields))) from None


def from_machine(path: Path | None, table: str) -> tuple["Machine | None", dict[str, Any]]:
    """Return the machine, if a file was given, and the keys that it sets in one table."""
    if path is None:
        return None, {}
    from heavyspot.machine import load_machine

    machine = load_machine(path)
    if (values := getattr(machine, table)) is None:
        raise InputError(f"{path}: has no [{table}] table")
    return machine, values.model_dump(exclude_unset=True)


def speed(rpm: Maybe, machine: "Machine | None") -> float:
    """Return the flag's speed, or else the machine's."""
    if rpm is None and machine is not None:
        return machine.rpm
    if rpm is None or not 1 <= rpm <= 1e7:
        raise InputError(
            "--rpm: " + ("is missing; add it" if rpm is None else f"must be 1 to 1e7, not {rpm:g}")
        )
    return rpm


def check_plot(path: Path | None) -> None:
    """Refuse a plot's name before the work, and never overwrite another kind of file."""
    if path is None:
        return
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{path}: give --plot a name like out.html")
    if not path.parent.is_dir():
        raise InputError(f"{path}: its folder does not exist")
