"""heavyspot serve"""

import gc
import sys
from pathlib import Path
from typing import Annotated

import typer

from heavyspot.errors import InputError
from heavyspot_service.cli.lifetime import collect_seldom, until_interrupted, wait_forever
from heavyspot_service.cli.output import say


def register(app: typer.Typer) -> None:
    app.command()(serve)


def serve(
    plant: Annotated[
        Path | None,
        typer.Option(help="The folder of machine files; by default plant, which is made."),
    ] = None,
    data: Annotated[
        Path, typer.Option(help="The folder for the store and the broker's queue.")
    ] = Path("data"),
    config: Annotated[Path | None, typer.Option(help="The settings file.")] = None,
    http: Annotated[
        str, typer.Option(metavar="HOST:PORT", help="Where to serve the API and console.")
    ] = "127.0.0.1:8470",
    mqtt_listen: Annotated[
        str | None,
        typer.Option(
            metavar="HOST:PORT", help="Where the embedded broker listens. [default: 127.0.0.1:1883]"
        ),
    ] = None,
    broker: Annotated[
        str | None, typer.Option(metavar="URL", help="Join this broker instead.")
    ] = None,
    broker_ca: Annotated[
        Path | None, typer.Option(help="The certificate authority of an mqtts:// broker.")
    ] = None,
    database: Annotated[
        str | None,
        typer.Option(metavar="URL", envvar="HEAVYSPOT_DATABASE", help="Store in PostgreSQL."),
    ] = None,
    worker: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="Share the readings with other workers; each needs its own name."
        ),
    ] = None,
) -> None:
    """Run the service: take in readings, assess machines, serve the API and console."""
    collect_seldom()
    from heavyspot_edge.address import parse_broker
    from heavyspot_service.access.listening import parse_endpoint
    from heavyspot_service.service import Options, Service
    from heavyspot_service.settings import load_settings
    from heavyspot_service.web import create_app, listen, serving

    if broker and mqtt_listen:
        raise InputError("give --broker to join one, or --mqtt-listen to start one, not both")
    if worker and not (broker and database):
        raise InputError("--worker needs --broker and --database: workers share both")
    settings = load_settings(config)
    listener, address = listen(parse_endpoint(http, flag="--http"), settings)
    options = Options(
        settings=settings,
        address=address,
        plant=plant or _default_plant(),
        data=data,
        broker=parse_broker(broker, ca_file=broker_ca)
        if broker
        else parse_endpoint(mqtt_listen or "1883", flag="--mqtt-listen"),
        database_url=database,
        worker=worker,
    )
    with (
        until_interrupted(),
        listener,
        Service(options) as service,
        serving(create_app(service), listener, settings.tls),
    ):
        say(
            f"Watching {len(service.plant.machines)} machines. Console: "
            f"{address}  Broker: {service.broker}"
        )
        if not service.plant.machines and not service.plant.problems:
            say(f"The plant is empty. Add its first machine at {address}/setup")
        # The machine files are millions of objects that a full collection would visit in vain.
        gc.freeze()
        gc.set_threshold(50_000)  # more than a batch of readings, and little garbage
        sys.setswitchinterval(0.0005)  # a page's many short queries each wait this long under load
        wait_forever()


def _default_plant() -> Path:
    """A folder that was named is never made, since its name may be a slip."""
    try:
        Path("plant").mkdir(exist_ok=True)
    except OSError as error:
        raise InputError(f"plant: can't be made here: {error.strerror}; give --plant") from None
    return Path("plant")
