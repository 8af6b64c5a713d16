"""The entry point: collects the commands, and turns bad input into one message and exit 2."""

import atexit
import gc
import importlib
import io
import logging
import os
import pkgutil
import sys
from typing import Annotated

import typer

from heavyspot.errors import HeavyspotError
from heavyspot_service.cli import commands
from heavyspot_service.cli.output import say

BAD_INPUT, INTERRUPTED = 2, 130


def _version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        say(f"heavyspot {version('heavyspot')}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Find a rotor's unbalance while it runs, and say what weight goes where."""


def main(args: list[str] | None = None) -> None:
    """Run the command line."""
    try:
        _run(args)
    except HeavyspotError as error:
        say(f"heavyspot: {error}", err=True)
        sys.exit(BAD_INPUT)
    except ModuleNotFoundError as error:
        say(
            f"heavyspot: this needs {error.name}, which is not installed. The agent-only install "
            "has edge, probe and init; `pip install .` in the checkout brings everything.",
            err=True,
        )
        sys.exit(BAD_INPUT)
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)


def _run(args: list[str] | None) -> None:
    # The matrices here are tiny, and idle BLAS threads spin on the other cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Windows writes to a pipe or a file in its local code page, which lacks most letters.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    atexit.register(gc.freeze)  # or Python searches every imported object for garbage as it ends
    logging.basicConfig(level=logging.WARNING, format="heavyspot: %(message)s")
    app = typer.Typer(
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    app.callback()(_root)
    for module in pkgutil.iter_modules(commands.__path__):
        importlib.import_module(f"{commands.__name__}.{module.name}").register(app)
    app(args=args, prog_name="heavyspot")
