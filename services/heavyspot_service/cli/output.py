"""How commands print. Users' text is never read as markup or as terminal codes."""

import json
import re
from collections.abc import Iterable, Sequence
from typing import Annotated, Any, Literal

import typer

JsonFlag = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]
UnitsFlag = Annotated[
    Literal["metric", "imperial"] | None,
    typer.Option(case_sensitive=False, help="The page's units. Imperial: in/s, mils, oz, inches."),
]

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def say(text: str = "", *, err: bool = False) -> None:
    """Print one line or paragraph."""
    typer.echo(_CONTROL.sub("?", text), err=err)


def print_json(result: Any) -> None:
    """Print a pydantic model or plain data."""
    data = result.model_dump(mode="json") if hasattr(result, "model_dump") else result
    typer.echo(json.dumps(data, indent=2, allow_nan=False))


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Print aligned columns, never wrapped or cut, so that they can be piped."""
    table = [header, *rows]
    widths = [max(len(row[column]) for row in table) for column in range(len(header))]
    for row in table:
        say("  ".join(cell.ljust(size) for cell, size in zip(row, widths, strict=True)).rstrip())
