"""heavyspot edge"""

import hashlib
import math
import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import closing
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from heavyspot.errors import InputError
from heavyspot_service.cli.lifetime import until_interrupted
from heavyspot_service.cli.output import JsonFlag, print_json, say
from heavyspot_service.cli.progress import progress_of

if TYPE_CHECKING:
    from heavyspot.machine import Machine
    from heavyspot.reading import Reading
    from heavyspot_edge.address import BrokerAddress
    from heavyspot_edge.block import Witness
    from heavyspot_edge.reporting.waveforms import WaveformSender


def register(app: typer.Typer) -> None:
    app.command()(edge)


def edge(
    machine_file: Annotated[
        Path | None, typer.Option("--machine", help="One machine's file.")
    ] = None,
    plant: Annotated[
        Path | None, typer.Option(help="A folder of machine files. Each [device] is read.")
    ] = None,
    broker: Annotated[
        str, typer.Option(metavar="URL", help="mqtt://[user@]host:port, or mqtts://.")
    ] = "mqtt://127.0.0.1:1883",
    source: Annotated[
        str | None,
        typer.Option(
            help="A recording, a folder to watch, - for standard input, or simulator[:FAULT]. "
            "By default the machine's [device], or else standard input."
        ),
    ] = None,
    sample_format: Annotated[
        str, typer.Option("--format", help="Of raw samples: s16le, s24le, s32le, f32le, f64le, u8.")
    ] = "s16le",
    channels: Annotated[
        int | None, typer.Option(min=1, help="How many channels raw samples interleave.")
    ] = None,
    start: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="When the first sample was taken, in RFC 3339."),
    ] = None,
    spool: Annotated[
        Path | None, typer.Option(help="The file that holds readings until their receipt.")
    ] = None,
    spool_mb: Annotated[float, typer.Option(min=0.01, help="The most that the spool holds.")] = 500,
    broker_ca: Annotated[
        Path | None, typer.Option(help="The certificate authority of an mqtts:// broker.")
    ] = None,
    unattended: Annotated[
        bool,
        typer.Option(
            "--unattended",
            help="For systemd and the like: an undated file ends when it was written, so a second "
            "run adds nothing, and the agent waits for its receipts however long.",
        ),
    ] = False,
    as_json: JsonFlag = False,
) -> None:
    """Measure one machine, or read a plant's devices, and publish the readings over MQTT."""
    from dataclasses import asdict

    from heavyspot.machine import load_machine
    from heavyspot.topics import check_id
    from heavyspot_edge.address import parse_broker
    from heavyspot_edge.agent import Agent
    from heavyspot_edge.delivery import RECEIPT_S, run_loop
    from heavyspot_edge.reporting import paced
    from heavyspot_edge.spool import Spool

    path = machine_file or plant
    if path is None or (machine_file and plant):
        raise InputError("give either --machine FILE or --plant DIR")
    machine = load_machine(machine_file) if machine_file else None
    address = parse_broker(broker, ca_file=broker_ca)
    if machine:
        check_id(machine.id, where=path)
    if machine is None or (machine.device and not source):
        if source or start or channels:
            raise InputError("--source, --start and --channels are not for a [device]")
        spool = spool or _default_spool("devices", f"{address} {path.resolve()}")
        _read_devices(path, address, spool, int(spool_mb * 1e6), as_json=as_json)
        return
    source = source or "-"
    spool = spool or _default_spool(machine.id, str(address))
    with until_interrupted(), progress_of(source) as progress:
        began = _parse_time(start)
        with (
            closing(Spool(spool, machine.id, max_bytes=int(spool_mb * 1e6))) as opened,
            closing(_waveforms(spool)) as waveforms,
        ):
            readings = _open(
                machine,
                source,
                began,
                sample_format,
                channels,
                progress,
                spool,
                waveforms.offer,
                as_written=unattended,
            )
            if not as_json:
                say(f"Publishing {machine.id!r} to {address}. Ctrl-C stops it.")
            linger_s = math.inf if unattended else RECEIPT_S
            agent = Agent(machine.id, address, opened, linger_s=linger_s, waveforms=waveforms)
            outcome = run_loop(agent.run(paced(machine, readings, agent.wanted)))
        if as_json:
            print_json(asdict(outcome))
        elif outcome.waiting:
            say(
                f"Readings taken: {outcome.measured}. Not yet stored: {outcome.waiting}, since no "
                f"service that knows {machine.id!r} has answered. They stay in {spool}, "
                "and go with the agent's next run."
            )
        else:
            say(f"Readings sent: {outcome.measured}; the service has stored them.")


def _read_devices(
    path: Path, address: "BrokerAddress", spool: Path, max_bytes: int, *, as_json: bool
) -> None:
    from dataclasses import asdict

    from heavyspot_edge.delivery import run_loop
    from heavyspot_edge.devices.plant import PlantDevices
    from heavyspot_edge.devices.plant_agent import PlantAgent, allow_many_connections
    from heavyspot_edge.devices.plant_spool import PlantSpool

    allow_many_connections()
    devices = PlantDevices(path)
    with (
        closing(PlantSpool(spool, max_bytes=max_bytes)) as opened,
        closing(_waveforms(spool)) as waveforms,
        until_interrupted(),
    ):
        agent = PlantAgent(devices, address, opened, waveforms)
        if not as_json:
            count = len(devices.machines)
            say(
                f"Publishing {count} machine{'s' * (count != 1)} with a [device] to {address}, "
                f"and following changes to {path}. Ctrl-C stops it."
            )
        run_loop(agent.run_until_signalled())
        if as_json:
            print_json(asdict(agent.outcome))


def _waveforms(spool: Path) -> "WaveformSender":
    from heavyspot_edge.reporting.waveforms import WaveformSender

    return WaveformSender(spool.with_name(f"{spool.name}.waveforms"))


def _open(
    machine: "Machine",
    source: str,
    start: datetime | None,
    sample_format: str,
    channels: int | None,
    progress: Callable[[float], None],
    spool: Path,
    witness: "Witness",
    *,
    as_written: bool,
) -> "Iterator[Reading]":
    from heavyspot_edge import feeds
    from heavyspot_edge.simulator import condition_with

    name, _, fault = source.partition(":")
    if name in ("sim", "simulator") and not Path(source).exists():
        condition = condition_with(fault)
        return feeds.from_simulator(
            machine, lambda: condition, stop=threading.Event(), witness=witness
        )
    if source in ("-", "stdin"):
        if sys.stdin.isatty():
            raise InputError("pipe samples into this command, or give --source")
        return feeds.from_stdin(
            machine,
            sample_format=sample_format,
            channel_count=channels,
            start=start,
            memory_file=spool.with_name(f"{spool.name}.speed"),
            witness=witness,
        )
    if Path(source).is_dir():
        return feeds.from_folder(machine, Path(source), stop=threading.Event(), witness=witness)
    end = feeds.written_at(source) if as_written else None
    return feeds.from_recording(
        machine, source, start=start, end=end, progress=progress, witness=witness
    )


def _parse_time(text: str | None) -> datetime | None:
    try:
        time = datetime.fromisoformat(text) if text else None
        if time is None or (time.tzinfo and 1970 < time.year < 2200):
            return time
    except ValueError:
        pass
    raise InputError(
        f"--start needs a time with an offset, like 2026-03-01T08:00:00Z, not {text!r}"
    )


def _default_spool(machine_id: str, broker: str) -> Path:
    """One per machine and broker, so that a trial on the bench never reaches the plant."""
    state = Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state")
    return (
        state
        / "heavyspot"
        / f"{machine_id}-{hashlib.sha256(broker.encode()).hexdigest()[:8]}.spool"
    )
