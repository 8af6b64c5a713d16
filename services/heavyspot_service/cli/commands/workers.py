"""heavyspot workers"""

import time
from typing import Annotated
from urllib.parse import quote

import typer

from heavyspot_service.cli.client import DEFAULT_URL, CaOption, Client, UrlOption
from heavyspot_service.cli.output import JsonFlag, print_json, say

_LOOK_S, _PATIENCE_S = 0.25, 60.0


def register(app: typer.Typer) -> None:
    group = typer.Typer(no_args_is_help=True, help="List the workers, or retire one.")
    group.command("list")(list_workers)
    group.command()(retire)
    app.add_typer(group, name="workers")


def list_workers(
    url: UrlOption = DEFAULT_URL, ca: CaOption = None, as_json: JsonFlag = False
) -> None:
    """List the workers that share the readings."""
    workers = Client(url, ca).json("GET", "workers")
    if as_json:
        print_json({"workers": workers})
        return
    for one in workers:
        seen = f", last seen {one['seen'][:16].replace('T', ' ')} UTC" if one["seen"] else ""
        say(f"{one['name']}: {one['state']}{seen}")
    if not workers:
        say("This store knows no worker.")


def retire(
    name: Annotated[str, typer.Argument(help="The name that it had in --worker.")],
    url: UrlOption = DEFAULT_URL,
    ca: CaOption = None,
) -> None:
    """Take in what the broker holds for a stopped worker, and forget it. Ask a running one."""
    client = Client(url, ca)

    def states() -> dict[str, str]:
        return {one["name"]: one["state"] for one in client.json("GET", "workers")}

    known = states()
    client.send("DELETE", f"workers/{quote(name, safe='')}")
    until_s = time.monotonic() + _PATIENCE_S
    while (state := states().get(name)) == "retiring" and time.monotonic() < until_s:
        time.sleep(_LOOK_S)
    if state == "retiring":
        say(f"The worker {name} is being retired. `heavyspot workers list` shows it until then.")
    elif state:
        say(f"The worker {name} has started again, and was not retired.")
        raise typer.Exit(1)
    elif name in known:
        say(f"The worker {name} is retired.")
    else:
        others = ", ".join(known) or "none"
        say(f"Any session of {name} has been ended. The store knew no such worker, only: {others}.")
