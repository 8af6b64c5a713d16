"""`heavyspot init`: a first machine file, from a recording."""

import os
import shlex
from pathlib import Path
from typing import Annotated

import typer

from heavyspot.errors import InputError
from heavyspot_service.cli.output import JsonFlag, print_json, say
from heavyspot_service.cli.progress import progress_of


def register(app: typer.Typer) -> None:
    """Add the command."""
    app.command()(init)


def init(
    recording: Annotated[str, typer.Argument(help="A recording, such as run.mat:data{2}.")],
    out: Annotated[
        Path | None, typer.Option(help="The file to write; by default named after the recording.")
    ] = None,
    rpm: Annotated[float | None, typer.Option(help="The nominal speed.")] = None,
    sample_rate_hz: Annotated[
        float | None, typer.Option(help="The rate, if the recording doesn't say.")
    ] = None,
    time_unit: Annotated[
        str | None, typer.Option(help="The time column's: s, ms, us or ns.")
    ] = None,
    decimal: Annotated[str | None, typer.Option(help="The decimal mark, if ambiguous.")] = None,
    encoding: Annotated[str | None, typer.Option(help="A text file's code page.")] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace an existing file.")] = False,
    as_json: JsonFlag = False,
) -> None:
    """Write a commented machine file from what a recording holds."""
    from heavyspot.basics.userfile import validate
    from heavyspot.machine import Acquisition
    from heavyspot_edge.archive import each_warning_once
    from heavyspot_edge.sources.recording import split_spec
    from heavyspot_edge.starter import draft_machine_file, slug

    if rpm is not None and not 1 <= rpm <= 1e6:
        raise InputError(f"--rpm: must be from 1 to 1,000,000, not {rpm:g}")
    options = {
        "sample_rate_hz": sample_rate_hz,
        "time_unit": time_unit,
        "decimal": decimal,
        "encoding": encoding,
    }
    given = validate(Acquisition, options, where="the options")
    source = split_spec(recording)[0]
    out = out or Path(f"{slug(source.stem) or 'machine'}.toml")
    _check_target(out, source, force=force)
    with progress_of(recording) as progress, each_warning_once():  # it reads the file twice
        starter = draft_machine_file(recording, rpm=rpm, given=given, progress=progress)
    try:
        with out.open("w" if force else "x", encoding="utf-8") as file:
            file.write(starter.text)
    except OSError as error:
        raise InputError(f"{out}: {error.strerror}") from None

    machine = starter.machine
    if as_json:
        print_json(
            {
                "file": str(out),
                "machine": out.stem,
                "rpm": machine.rpm,
                "sample_rate_hz": starter.sample_rate_hz,
                "duration_s": starter.duration_s,
                "time": machine.acquisition.time,
                "tach": machine.acquisition.tach,
                "channels": {
                    name: channel.model_dump(include={"source", "unit", "calibrated"})
                    for name, channel in machine.channels.items()
                },
                "guesses": starter.guesses,
                "left_out": starter.left_out,
            }
        )
        return
    tach = machine.acquisition.tach
    say(f"Wrote {out}, from {starter.duration_s:.3g} s at {starter.sample_rate_hz:.6g} Hz.")
    say(f"  speed     {machine.rpm:g} rpm")
    say(f"  channels  {', '.join(machine.channels)}")
    say(f"  tach      {f'column {tach}' if isinstance(tach, int) else tach or 'none, so no phase'}")
    for name, why in starter.left_out.items():
        say(f"  left out  {name}, as {why}")
    for key, why in starter.guesses.items():
        say(f"  check     {key}: {why}")
    say(f"Next: {shlex.join(['heavyspot', 'analyze', recording, '--machine', str(out)])}")


def _check_target(out: Path, recording: Path, *, force: bool) -> None:
    """Refuse before a long recording is read, not after."""
    if not os.path.lexists(out):
        return
    if out.is_dir():
        raise InputError(f"{out}: is a folder; give --out a file's name, such as fan-7.toml")
    if os.path.realpath(out) == os.path.realpath(recording):
        raise InputError(f"{out}: is the recording itself; give --out another name")
    if not force:
        raise InputError(f"{out}: exists; give --out another name, or --force to replace it")
