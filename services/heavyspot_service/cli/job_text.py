"""A balancing job as text."""

import time
from typing import Any

from heavyspot_service.cli.client import Client, Unreachable
from heavyspot_service.cli.figures import degrees, figure
from heavyspot_service.cli.output import print_json, print_table, say

_POLL_S = 0.5
_PATIENCE = 120  # polls without an answer: long enough for the service to restart
_COMMANDS = {
    "fit": "fit {id} [PLANE=GRAMS@ANGLE ...]",
    "take": "take {id}",
    "retake": "retake {id}",
    "correct": "correct {id} RUN ...",
    "mend": "mend {id} [SLIP]",
    "overrule": "overrule {id} --note TEXT",
    "finish": "finish {id}",
    "abandon": "abandon {id}",
    "card": "card {id} FILE",
}


def report(client: Client, job: dict[str, Any], as_json: bool, wait: bool = False) -> None:
    """Print a job and its next step. With `wait`, follow an awaited run first."""
    job = _awaited(client, job) if wait else job
    if as_json:
        print_json(job)
        return
    say(f"Job {job['id']}: {job['name']}, {job['state']}\n")
    print_table(("run", "weights", "rpm", "1X", "of the limit"), map(_run_row, job["runs"]))
    if job["step"] == "measure" and job["live"]:
        say(f"\nNow: {_live_words(job['live'])}")
    say(f"\n{job['instruction']}")
    trim = job["advice"] and job["advice"]["trim"]
    if trim and trim["utilisation"] is not None:
        say(
            f"That should leave {trim['utilisation']:.0%} of the limit, give or take "
            f"{trim['utilisation_uncertainty']:.0%} ({trim['basis']} coefficients)."
        )
    for number, slip in enumerate(job.get("slips", ()), start=1):
        say(f"Slip {number}: {slip['words']}; the rotor then had {listed(slip['weights'])}")
    for caveat in job.get("caveats", ()) if job["advice"] else ():
        say(f"Bear in mind: {caveat}.")
    for warning in job["warnings"]:
        say(f"Warning: {warning}")
    known = [
        _COMMANDS[action].format(id=job["id"]) for action in job["actions"] if action in _COMMANDS
    ]
    if known:
        say(f"\nheavyspot job {' | '.join(known)}")


def _awaited(client: Client, job: dict[str, Any]) -> dict[str, Any]:
    said, missed = None, 0
    while job["step"] == "measure":
        live = job["live"] and _live_words(job["live"])
        waiting = job["instruction"].rpartition(". Waiting for ")[2]
        if (live, waiting) != said:
            say(f"{live or 'no reading'}; waiting for {waiting}", err=True)
        said = live, waiting
        time.sleep(_POLL_S)
        try:
            job, missed = client.json("GET", f"jobs/{job['id']}"), 0
        except Unreachable:
            if (missed := missed + 1) > _PATIENCE:
                raise
    return job


def _run_row(run: dict[str, Any]) -> tuple[str, ...]:
    taken, used = run["measurement"], run["unbalance"] and run["unbalance"]["utilisation"]
    return (
        f"{run['number']} {run['purpose']}",
        listed(run["weights"]),
        f"{taken['rpm']:.0f}" if taken else "-",
        _vectors(taken["x1"]) if taken else "-",
        "-" if used is None else f"{used:.0%}",
    )


def listed(weights: list[dict[str, Any]]) -> str:
    """Return weights as they are typed."""
    each = (f"{w['plane']}={'-' * w['remove']}{w['mass_g']:g}@{w['angle']:g}" for w in weights)
    return " ".join(each) or "-"


def _live_words(live: dict[str, Any]) -> str:
    return f"{live['rpm']:.0f} rpm  {_vectors(live['channels'])}".rstrip()


def _vectors(x1: dict[str, Any]) -> str:
    return ", ".join(
        f"{n} {figure(v['amp'])} {v['unit']}"
        + ("" if v["phase"] is None else f" at {degrees(v['phase'])}")
        for n, v in x1.items()
    )
