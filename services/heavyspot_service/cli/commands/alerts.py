"""heavyspot alerts"""

from pathlib import Path
from typing import Annotated

import typer

from heavyspot.errors import InputError
from heavyspot_service.cli.output import JsonFlag, print_json, say


def register(app: typer.Typer) -> None:
    group = typer.Typer(no_args_is_help=True, help="Check where alerts go.")
    group.command("test")(send_test)
    app.add_typer(group, name="alerts")


def send_test(
    config: Annotated[Path, typer.Option(help="The settings file.")],
    target: Annotated[str | None, typer.Option(metavar="NAME", help="Only this target.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Send a test message to each target. Exit 1 if one of them does not take it."""
    from heavyspot.basics.userfile import suggest
    from heavyspot_service.alerts.messages import Message
    from heavyspot_service.alerts.transport import send
    from heavyspot_service.settings import load_settings

    targets = load_settings(config).alerts.targets
    if not targets:
        raise InputError(f"{config}: has no target; add [alerts.targets.NAME] with a url")
    if target is not None and target not in targets:
        raise InputError(f"{config}: has no target {target!r}; {suggest(target, targets)}")
    problems = {}
    for name in [target] if target else targets:
        one = targets[name]
        body = (
            f"This is a test; no machine needs attention. The target {name} gets alerts from "
            f"{', '.join(one.areas) or 'all areas'}, of severity {one.severity} and above."
        )
        problems[name] = send(one, Message("Test message from heavyspot", body, "info")).problem
        if not as_json:
            say(f"{name}: {problems[name] or 'sent'}")
    if as_json:
        results = {name: {"sent": not why, "problem": why} for name, why in problems.items()}
        print_json({"targets": results})
    if any(problems.values()):
        raise typer.Exit(1)
