"""heavyspot job"""

import sys
from pathlib import Path
from typing import Annotated
from urllib.parse import quote

import typer

from heavyspot.errors import InputError
from heavyspot_service.cli.arguments import check_output, time_from, weights_from, write_output
from heavyspot_service.cli.client import DEFAULT_URL, CaOption, Client, Unconfirmed, UrlOption
from heavyspot_service.cli.job_text import listed, report
from heavyspot_service.cli.output import JsonFlag, UnitsFlag, print_json, print_table, say

_WEIGHTS = (
    "Like left=20@90: grams, and degrees against rotation. left=-20@90 takes "
    "mass off, and left=20@90/180 gives a radius in mm."
)

MachineId = Annotated[str, typer.Argument(metavar="MACHINE", help="The machine's id.")]
JobId = Annotated[int, typer.Argument(metavar="JOB", min=1, help="The job's number.")]
Weights = Annotated[
    list[str] | None, typer.Argument(metavar="[PLANE=GRAMS@ANGLE]...", help=_WEIGHTS)
]
Note = Annotated[str, typer.Option(help="A remark for the card.")]
Wait = Annotated[bool, typer.Option("--wait", help="Follow the readings until the run is taken.")]


def register(app: typer.Typer) -> None:
    job = typer.Typer(no_args_is_help=True, help="Balance a machine from its live readings.")
    for command in (start, show, fit, correct, mend, overrule, retake, take, finish, abandon):
        job.command()(command)
    job.command()(card)
    job.command()(record)
    job.command("list")(list_jobs)
    app.add_typer(job, name="job")


def start(
    machine: MachineId,
    plane: Annotated[
        list[str] | None, typer.Option(help="Use only this plane; repeatable.")
    ] = None,
    trial: Annotated[
        bool, typer.Option("--trial", help="Make trial runs though coefficients are known.")
    ] = False,
    settle_s: Annotated[float, typer.Option(help="How long each run must hold steady.")] = 0,
    note: Note = "",
    wait: Wait = False,
    url: UrlOption = DEFAULT_URL,
    ca: CaOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Open a job, and get its first weights."""
    if not 0 <= settle_s < float("inf"):
        raise InputError("--settle-s: must be a number of seconds, from 0")
    client = Client(url, ca)
    body = {"planes": plane or [], "trial": trial, "settle_s": settle_s, "note": note}
    report(
        client, client.json("POST", f"machines/{quote(machine, safe='')}/jobs", body), as_json, wait
    )


def show(
    job: JobId,
    wait: Wait = False,
    url: UrlOption = DEFAULT_URL,
    ca: CaOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Show a job's runs, and what to do next."""
    client = Client(url, ca)
    report(client, client.json("GET", f"jobs/{job}"), as_json, wait)


def fit(
    job: JobId,
    weights: Weights = None,
    yes: Annotated[
        bool, typer.Option("--yes", help="Don't ask about weights that are far from the advice.")
    ] = False,
    wait: Wait = False,
    url: UrlOption = DEFAULT_URL,
    ca: CaOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Record the advised weights, or list every weight that the job now has on the rotor."""
    client, body = Client(url, ca), {"weights": weights_from(weights) if weights else None}
    ask = {"confirmed": False} if sys.stdin.isatty() and not (yes or as_json) else {}
    try:
        fitted = client.json("POST", f"jobs/{job}/fit", {**body, **ask})
    except Unconfirmed as doubt:
        say(f"Check this: {doubt}.", err=True)
        if not typer.confirm("Is that really what is on the rotor?", err=True):
            raise InputError("nothing was recorded") from None
        fitted = client.json("POST", f"jobs/{job}/fit", body)
    report(client, fitted, as_json, wait)


def correct(
    job: JobId,
    run: Annotated[int, typer.Argument(min=1, help="The run's number.")],
    weights: Weights = None,
    none: Annotated[bool, typer.Option("--none", help="No weight was on in that run.")] = False,
    url: UrlOption = DEFAULT_URL,
    ca: CaOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Correct a mistyped weight: list every weight that was really on in that run."""
    if bool(weights) == none:
        raise InputError("list the run's weights, like left=20@90, or give --none")
    client, body = Client(url, ca), {"weights": weights_from(weights or [])}
    report(client, client.json("PUT", f"jobs/{job}/runs/{run}/weights", body), as_json)


def mend(
    job: JobId,
    slip: Annotated[int, typer.Argument(min=1, help="The slip's number, as shown.")] = 1,
    url: UrlOption = DEFAULT_URL,
    ca: CaOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Correct the record by a slip that the job has found, once you know that it was made."""
    client = Client(url, ca)
    report(client, client.json("POST", f"jobs/{job}/mend", {"slip": slip}), as_json)


def overrule(
    job: JobId,
    note: Annotated[str, typer.Option(help="Who overrules it, and why. It goes on the card.")],
    url: UrlOption = DEFAULT_URL,
    ca: CaOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Go on with a job in spite of the objections to a weight."""
    client = Client(url, ca)
    report(client, client.json("POST", f"jobs/{job}/overrule", {"note": note}), as_json)


def retake(
    job: JobId,
    wait: Wait = False,
    url: UrlOption = DEFAULT_URL,
    ca: CaOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Measure the last run again."""
    client = Client(url, ca)
    report(client, client.json("POST", f"jobs/{job}/retake"), as_json, wait)


def take(
    job: JobId, url: UrlOption = DEFAULT_URL, ca: CaOption = None, as_json: JsonFlag = False
) -> None:
    """Take the awaited run from the latest readings, steady or not."""
    client = Client(url, ca)
    report(client, client.json("POST", f"jobs/{job}/take"), as_json)


def finish(
    job: JobId,
    note: Note = "",
    url: UrlOption = DEFAULT_URL,
    ca: CaOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Close a job as it is. One whose check run meets the limit finishes by itself."""
    client = Client(url, ca)
    report(client, client.json("POST", f"jobs/{job}/finish", {"note": note}), as_json)


def abandon(
    job: JobId,
    left_on: Annotated[
        bool | None, typer.Option("--left-on/--taken-off", help="What became of the job's weights.")
    ] = None,
    note: Note = "",
    url: UrlOption = DEFAULT_URL,
    ca: CaOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Give a job up."""
    client = Client(url, ca)
    if left_on is None:
        found = client.json("GET", f"jobs/{job}")
        if found["state"] == "open" and found["on_rotor"]:
            raise InputError(f"job {job} has weights on the rotor; give --left-on or --taken-off")
    report(
        client,
        client.json("POST", f"jobs/{job}/abandon", {"left_on": left_on, "note": note}),
        as_json,
    )


def card(
    job: JobId,
    file: Annotated[Path, typer.Argument(help="The HTML page to write.")],
    url: UrlOption = DEFAULT_URL,
    ca: CaOption = None,
    as_json: JsonFlag = False,
    units: UnitsFlag = None,
) -> None:
    """Write a finished job's balancing card, to print."""
    check_output(file, ".html", ".htm")
    client = Client(url, ca)
    write_output(file, client.send("GET", f"jobs/{job}/card", units=units).content)
    address = f"{client.url}/api/v1/jobs/{job}/card" + f"?units={units}" * bool(units)
    if as_json:
        print_json({"file": str(file), "url": address})
    else:
        say(f"The card is in {file}, and at {address}")


def record(
    machine: MachineId,
    weights: Annotated[list[str], typer.Argument(metavar="PLANE=GRAMS@ANGLE...", help=_WEIGHTS)],
    at: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="When they were fitted; needed if it has run since."),
    ] = None,
    note: Note = "",
    url: UrlOption = DEFAULT_URL,
    ca: CaOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Record weights that were fitted without a job."""
    client, when = Client(url, ca), time_from(at, "--at").isoformat() if at else None
    body = {"weights": weights_from(weights), "time": when, "note": note}
    report(
        client, client.json("POST", f"machines/{quote(machine, safe='')}/weights", body), as_json
    )


def list_jobs(
    machine: Annotated[str | None, typer.Argument(help="Only this machine's.")] = None,
    url: UrlOption = DEFAULT_URL,
    ca: CaOption = None,
    as_json: JsonFlag = False,
) -> None:
    """List the latest 100 jobs."""
    lines = Client(url, ca).json("GET", "jobs", machine=machine)
    if as_json:
        print_json(lines)
        return
    print_table(
        ("job", "machine", "state", "opened, UTC", "runs", "on the rotor"),
        (
            (
                str(j["id"]),
                j["machine"],
                j["state"],
                j["opened"][:16],
                str(j["runs"]),
                listed(j["on_rotor"]),
            )
            for j in lines
        ),
    )
