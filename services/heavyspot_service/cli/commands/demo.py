"""heavyspot demo"""

from pathlib import Path
from typing import Annotated

import typer

from heavyspot.errors import InputError
from heavyspot_service.cli.lifetime import collect_seldom, until_interrupted, wait_forever
from heavyspot_service.cli.output import JsonFlag, print_json, print_table, say


def register(app: typer.Typer) -> None:
    app.command()(demo)


def demo(
    once: Annotated[bool, typer.Option("--once", help="Exit after printing the verdicts.")] = False,
    http: Annotated[
        str | None,
        typer.Option(
            metavar="HOST:PORT",
            help="Where to serve the console. [default: port 8470, or a free one]",
        ),
    ] = None,
    mqtt_listen: Annotated[
        str,
        typer.Option(metavar="HOST:PORT", help="Where the broker listens; port 0 is any free one."),
    ] = "127.0.0.1:0",
    data: Annotated[
        Path | None, typer.Option(help="Keep the plant and its store in this empty folder.")
    ] = None,
    config: Annotated[Path | None, typer.Option(help="A settings file, as for serve.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Run a simulated plant through the real agent, broker and service."""
    collect_seldom()
    from tempfile import TemporaryDirectory

    from heavyspot_service.access.listening import parse_endpoint
    from heavyspot_service.demo.run import running_demo
    from heavyspot_service.settings import load_settings
    from heavyspot_service.web import create_app, listen, serving

    settings = load_settings(config)
    try:
        listener, address = listen(parse_endpoint(http or "8470", flag="--http"), settings)
    except InputError:
        if http:
            raise
        listener, address = listen(parse_endpoint("0", flag="--http"), settings)
    with (
        until_interrupted(),
        listener,
        # Windows can't delete a file that a late thread still holds.
        TemporaryDirectory(prefix="heavyspot-demo-", ignore_cleanup_errors=True) as scratch,
        running_demo(
            data or Path(scratch),
            parse_endpoint(mqtt_listen, flag="--mqtt-listen"),
            settings,
            address,
        ) as plant,
        serving(create_app(plant.service), listener, settings.tls),
    ):
        say(
            f"Console: {address}\nSending four weeks of simulated history, then live readings...",
            err=as_json,
        )
        verdicts = plant.verdicts()
        if as_json:
            assessments = {name: one.model_dump(mode="json") for name, one in verdicts.items()}
            print_json(
                {"address": address, "broker": str(plant.service.broker), "machines": assessments}
            )
        else:
            say()
            print_table(
                ("machine", "verdict", "in words"),
                ((name, one.verdict, one.summary) for name, one in verdicts.items()),
            )
        if not once:
            say(f"\nOpen {address} in a browser. Ctrl-C ends the demo.", err=as_json)
            wait_forever()
