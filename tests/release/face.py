"""The public face, as found from outside: for each owner, the names that it offers.

An owner is a route, a command, a message, a class, or an object nested in one of them.
A name that the caller must give ends in "!".
"""

import csv
import dataclasses
import inspect
import json
import os
import re
import typing
from collections import defaultdict
from datetime import UTC, datetime, timedelta
from importlib import import_module
from unittest.mock import patch

from pydantic import BaseModel

from tests.release import kept
from tests.servers import mqtt_client, wait_for

PYTHON = {
    "heavyspot": "Assessment HeavyspotError InputError Machine Reading assess load_machine "
    "parse_reading permissible_unbalance_gmm",
    "heavyspot.assessment": "Assessment assess",
    "heavyspot.balancing.job": "Job Point Run load_job",
    "heavyspot.balancing.solution": "Solution solve_job",
    "heavyspot.basis": "Twin",
    "heavyspot.errors": "HeavyspotError InputError",
    "heavyspot.events": "Balanced BaselineReset EVENT Event JobAbandoned JobOpened MeanVector "
    "Measurement Observation PlaneWeight Responded",
    "heavyspot.growth": "Band Complexes Floats Forecast Growth Kind Step Track find_step "
    "track_growth",
    "heavyspot.machine": "Acquisition Bearing Channel Influence Machine Rotor Window load_machine "
    "load_plant",
    "heavyspot.reading": "ChannelReading Envelope Reading Speed SpoolState SweepPoint Vector "
    "parse_reading",
    "heavyspot.tolerance": "acceptance_limit_gmm bearing_shares correction_limits_gmm "
    "force_limit_gmm interpolated_limit_gmm permissible_unbalance_gmm similar_rotor_gmm "
    "vibration_limit_gmm",
}
# Other methods and properties serve the product's own modules, and no page offers them.
MEMBERS = {"Growth": ("project", "summary"), "Reading": ("to_json",)}

CALCULATIONS = (
    "tolerance --mass-kg 3600 --rpm 3000 --grade G2.5 --span-mm 2400 --centre-mm 1500 "
    "--plane-mm 800 --plane-mm 1900 --radius-mm 300 --measured-gmm 900 --measured-gmm 800",
    "grades",
    "weights split 14@31 --holes 12 --sizes 2,5,10",
    "weights combine 3@0 4@90",
    "weights radius 14@31 --from 250 --to 200",
    "weights drill 14@31 --radius 250 --diameter 10",
    "residual eight-position 12,11.5,10.2,8.7,8,8.7,10.2,11.5 --test-gmm 500",
    "residual indexing 7@0 3@180",
    "residual planes 10@0 5@90 --at-mm 200,700 --to-mm 0,900",
    "calc engine --throws-deg 0,180,180,0 --pitch-mm 90 --reciprocating-kg 0.82 --crank-mm 41 "
    "--rod-mm 164 --rpm 3000",
    "calc torque --bore-mm 84 --crank-mm 41 --rod-mm 157.7 --reciprocating-kg 0.82 --rpm 5397 "
    "--cylinders 4 --compression-ratio 8.4 --intake-mpa 0.086 --expansion-end-mpa 0.4",
    "calc bobweight --banks-deg -45,45 --reciprocating-kg 1 --rotating-kg 0.4",
    "calc match 412,410.5,415 --tolerance-g 2",
    "calc slider --offset-mm 300 --rod-mm 1000 --crank-mm 38 --reciprocating-kg 5 --rpm 800",
    "calc rotor --mass-kg 100 --rpm 1480 --shaft-mm 50 --span-mm 1000 --support-n-per-um 20 "
    "--support-kg 40 --unbalance-gmm 1000",
    "calc batch 41,55,38,62,47 --permissible-gmm 55",
)
# Keys that the user chose. The snapshot has * for them.
_OWN_NAMES = {*kept.CHANNELS, *kept.PLANES, "de", "nde", "nde-v", "de-x", "impeller", "disc"}
_OWN_NAMES |= {"de@1000", "de@1480"}


def broken(released, today):
    """Return what a program written against `released` would miss in `today`."""
    problems = []
    for owner, names in released.items():
        if owner not in today:
            problems.append(f"{owner}: is gone")
            continue
        offered = {name.rstrip("!") for name in today[owner]}
        problems += [f"{owner}: {n} is gone" for n in names if n.rstrip("!") not in offered]
        demanded = sorted(name for name in today[owner] if name.endswith("!"))
        problems += [f"{owner}: {n[:-1]} is now required" for n in demanded if n not in names]
    return problems


def _name(name, required):
    return f"{name}!" if required else name


def _keys(face, owner, value):
    if isinstance(value, list):
        for item in value:
            _keys(face, f"{owner}[]", item)
    elif isinstance(value, dict):
        for key, item in value.items():
            name = "*" if key in _OWN_NAMES else key
            face[owner].add(name)
            _keys(face, f"{owner}.{name}", item)


def python():
    face = defaultdict(set)
    for path, names in PYTHON.items():
        module = import_module(path)
        face[f"{path}.__all__"].update(getattr(module, "__all__", ()))
        for name in filter(lambda name: hasattr(module, name), names.split()):
            face[path].add(name)
            found, owner = getattr(module, name), f"{path}.{name}"
            if inspect.isfunction(found):
                _parameters(face, owner, found)
            elif inspect.isclass(found) and issubclass(found, Exception):
                face[f"{owner} is"].update(base.__name__ for base in found.__mro__)
            elif inspect.isclass(found):
                _fields(face, owner, found, made=name not in ("Assessment", "Solution"))
                if name in ("Track", "Twin", "Vector"):
                    _parameters(face, owner, found)
            for member in filter(lambda member: hasattr(found, member), MEMBERS.get(name, ())):
                face[owner].add(member)
                if callable(getattr(found, member)):
                    _parameters(face, f"{owner}.{member}", getattr(found, member))
    return {owner: names for owner, names in face.items() if names or "__all__" not in owner}


def _parameters(face, owner, function):
    for place, one in enumerate(inspect.signature(function).parameters.values()):
        if one.kind not in (one.VAR_POSITIONAL, one.VAR_KEYWORD):
            face[f"{owner}()"].add(_name(one.name, one.default is one.empty))
        if one.kind is one.POSITIONAL_OR_KEYWORD:
            face[f"{owner}()"].add(f"{place}={one.name}")


def _fields(face, owner, kind, *, made, within=()):
    """`made` says that programs build it. What they only read may gain required fields."""
    if typing.get_origin(kind):
        for argument in typing.get_args(kind):
            _fields(face, owner, argument, made=made, within=within)
    elif inspect.isclass(kind) and issubclass(kind, BaseModel) and kind not in within:
        face[owner].update(kind.model_computed_fields)
        for name, field in kind.model_fields.items():
            face[owner].add(_name(name, made and field.is_required()))
            _fields(face, f"{owner}.{name}", field.annotation, made=made, within=(*within, kind))
    elif dataclasses.is_dataclass(kind):
        face[owner].update(field.name for field in dataclasses.fields(kind))


def commands(cli):
    """Read every command's help."""
    face, waiting = defaultdict(set), [()]
    while waiting:
        words = waiting.pop()
        owner, text = " ".join(("heavyspot", *words)), cli(*words, "--help").out
        parts = dict(re.findall(r"^(\w+):\n((?:  .*\n)+)", text, re.M))
        entries = {part: re.split(r"\n  (?=\S)", f"\n{lines}")[1:] for part, lines in parts.items()}
        for place, entry in enumerate(entries.get("Arguments", ()), start=1):
            face[owner].add(_name(f"argument {place}", "required]" in entry))
        for entry in entries["Options"]:
            head = re.split(r"\s\s", entry)[0]
            for flag in re.findall(r"(?<!\S)--?[a-z][\w-]*", head):
                face[owner].add(_name(flag, "required]" in entry))
                for choices in re.findall(r"[<\[]([^\s|]+\|\S+)[>\]]", head):
                    face[f"{owner} {flag}"].update(choices.split("|"))
        for entry in entries.get("Commands", ()):
            face[owner].add(entry.split()[0])
            waiting.append((*words, entry.split()[0]))
    return face


def calculations(cli, folder):
    """Run the commands that need no service, for the fields of their --json."""
    face = defaultdict(set)

    def run(command, *args):
        _keys(face, f"heavyspot {command} --json", cli(*command.split(), *args, "--json").json())

    for line in CALCULATIONS:
        command = re.match(r"[a-z][a-z-]*( [a-z][a-z-]*)?", line)[0]
        run(command, *line.removeprefix(command).split())
    for job in sorted((kept.RELEASE / "jobs").iterdir()):
        run("balance", job)
    plant, data = kept.site(folder)
    signal, store = kept.recording(folder / "run.csv"), ("--plant", plant, "--data", data)
    run("calc stack", plant / "impeller.toml")
    run("init", signal, "--sample-rate-hz", 5120, "--rpm", 1480, "--out", folder / "run.toml")
    run("analyze", signal, "--machine", plant / "fan.toml")
    run("plan", *store, "--at", "2025-03-21T00:00:00Z")
    run("export", folder / "fan.csv", "--data", data, "--machine", "fan")
    face["heavyspot export, columns"].update(_columns((folder / "fan.csv").read_text("utf-8")))
    run("import", folder / "fan.csv", *store)
    run("backup", folder / "backup.zip", *store)
    run("restore", folder / "backup.zip", "--plant", folder / "p", "--data", folder / "d")
    return face


def _columns(text):
    header = next(csv.reader(text.removeprefix("\ufeff").splitlines()))
    return [f"{place}={name}" for place, name in enumerate(header)]


def routes(service):
    """Read what each route takes from /openapi.json."""
    face, document = defaultdict(set), service.http.get("/openapi.json").json()

    def takes(owner, schema):
        if "$ref" in schema:
            schema = document["components"]["schemas"][schema["$ref"].rpartition("/")[2]]
        for option in schema.get("anyOf", ()):
            takes(owner, option)
        if "enum" in schema:
            face[owner].update(schema["enum"])
        if "items" in schema:
            takes(f"{owner}[]", schema["items"])
        for name, inner in schema.get("properties", {}).items():
            face[owner].add(_name(name, name in schema.get("required", ())))
            takes(f"{owner}.{name}", inner)

    for path, methods in document["paths"].items():
        for method, route in methods.items():
            owner = f"{method.upper()} {re.sub(r'{[^}]*}', '*', path)}"
            face[owner].update(code for code in route["responses"] if code.startswith("2"))
            for one in route.get("parameters", ()):
                if one["in"] != "path":
                    face[owner].add(_name(f"?{one['name']}", one.get("required")))
                    takes(f"{owner} ?{one['name']}", one["schema"])
            if body := route.get("requestBody"):
                face[owner].add(_name("body", body.get("required")))
                for content in body["content"].values():
                    takes(f"{owner} body", content.get("schema", {}))
    return face


def answers(service, cli):
    """Use every route of a service on the release's store, and listen to all that it sends."""
    face = defaultdict(set)

    def ask(method, route, *ids, **request):
        path = route.replace("*", "{}").format(*ids)
        answer = service.http.request(method, f"/api/v1/{path}", **request)
        assert answer.is_success, (method, path, answer.text)
        _keys(face, f"{method} /api/v1/{route} gives", answer.json())
        return answer.json()

    def run(command, *args):
        with patch.dict(os.environ, HEAVYSPOT_TOKEN=service.token):
            printed = cli(*command.split(), *args, "--json").json()
        _keys(face, f"heavyspot {command} --json", printed)
        return printed

    with mqtt_client(service.mqtt_port, "heavyspot/#") as client:
        heard = _reads(service, face, ask, client)
        _changes(service, ask, run)
        wait_for(lambda: any(message.topic.endswith("/receipt") for message in client.received))
        # Which later assessments go out depends on timing, and the mill's readings are our own.
        later = [one for one in client.received if one.topic.endswith(("fan/reading", "/receipt"))]
        for message in [*heard, *later]:
            topic = re.sub(r"(?<=/v1/)[^/]+", "*", message.topic)
            _keys(face, f"MQTT {topic}", json.loads(message.payload))
    for notice in service.outside.notices():
        face["webhook"].update(notice.keys() & {"title", "message", "type"})
    return face


def _reads(service, face, ask, client):
    def retained():
        return {one.topic.split("/")[2] for one in client.received if "/assessment" in one.topic}

    names = [one["id"] for one in service.get("machines") if one["readings"]]
    wait_for(lambda: retained() >= set(names))
    ask("GET", "machines")
    for name in names:
        for part in ("", "/events", "/bode", "/rotation"):
            ask("GET", f"machines/*{part}", name)
        ask("GET", "machines/*/readings", name, params={"limit": 1000})
    for alert in ask("GET", "alerts", params={"state": "all"}):
        ask("GET", "alerts/*", alert["id"])
        ask("GET", "alerts/*/history", alert["id"])
    for job in ask("GET", "jobs"):
        ask("GET", "jobs/*", job["id"])
    ask("GET", "refused")
    at = {"at": "2025-03-21T00:00:00Z"}
    ask("GET", "plan", params=at)
    table = service.http.get("/api/v1/plan.csv", params=at).text
    face["GET /api/v1/plan.csv, columns"].update(_columns(table))
    calendar = service.http.get("/api/v1/plan.ics", params=at).text
    face["GET /api/v1/plan.ics gives"].update(re.findall(r"^[A-Z-]+(?=[:;])", calendar, re.M))
    _keys(face, "GET /healthz gives", service.http.get("/healthz").json())
    _keys(face, "an HTTP error", service.http.get("/api/v1/machines/absent").json())
    # Notices and bookmarks link to these.
    pages = "/ /machines/fan /jobs /jobs/1 /plan /alerts /alerts/1 /analyse /refused /login"
    face["pages"].update(p for p in pages.split() if service.http.get(p).status_code < 400)
    return list(client.received)


def _changes(service, ask, run):
    url, weight = ("--url", service.url), {"plane": "left", "mass_g": 10, "angle": 30}
    signal = kept.recording(service.folder / "run.csv")
    query = {"machine": "fan", "name": "run.csv"}
    ask("POST", "analyses", params=query, content=signal.read_bytes())
    ask("PUT", "machines/*/rotation", "fan", json={"seen_from": "drive-end", "turns": "clockwise"})
    ask("POST", "machines/*/baseline/reset", "turbo", json={})
    alert = service.get("alerts?machine=pump")[0]["id"]
    until = datetime.now(UTC) + timedelta(days=1)
    ask("POST", "alerts/*/shelve", alert, json={"until": until.isoformat()})
    ask("POST", "alerts/*/unshelve", alert)
    ask("POST", "alerts/*/acknowledge", alert)

    crew = kept.Crew(service, "mill", datetime.now(UTC) - timedelta(hours=2))
    (job,) = (one["id"] for one in run("job list", "mill", *url) if one["state"] == "open")
    weights = run("job show", job, *url)["runs"][1]["weights"]
    ask("PUT", "jobs/*/runs/*/weights", job, 2, json={"weights": weights})
    crew.run(weights, count=1)
    ask("POST", "jobs/*/retake", job)
    crew.run(weights, count=2)
    ask("POST", "jobs/*/take", job)
    crew.run(ask("POST", "jobs/*/fit", job)["runs"][-1]["weights"])
    kept.measured(service, f"jobs/{job}")
    ask("POST", "jobs/*/finish", job)
    ask("POST", "jobs/*/abandon", ask("POST", "machines/*/jobs", "blower")["id"])
    ask("POST", "machines/*/weights", "mill", json={"weights": [weight]})

    machine, spool = service.folder / "plant" / "fan.toml", service.folder / "fan.spool"
    source = ("--source", signal, "--spool", spool)
    run("edge", "--machine", machine, "--broker", service.broker, *source)
    run("alerts test", "--config", service.config)
    ask("POST", "login", json={"token": service.token})
    service.http.cookies.clear()


def metrics(service):
    face = defaultdict(set)
    text = service.http.get("/metrics").text
    face["metrics"].update(re.findall(r"^# TYPE (heavyspot_\w+)", text, re.M))
    for name, labels in re.findall(r"^(heavyspot_\w+)(\S*)", text, re.M):
        if name != "heavyspot_outbox_waiting":  # it has a line only while something waits
            face[name].update(re.findall(r'(\w+)="', labels))
    return face


def points(service):
    """Return the tags and fields of what has gone to InfluxDB so far."""
    face = defaultdict(set)
    for line in "\n".join(body for *_, body in service.outside.writes()).splitlines():
        if line:
            head, fields, _ = re.sub(r'"[^"]*"', "", re.sub(r"\\.", "", line)).split(" ")
            measurement, *tags = head.split(",")
            face[f"InfluxDB {measurement}"].update(f"tag {tag.split('=')[0]}" for tag in tags)
            face[f"InfluxDB {measurement}"].update(one.split("=")[0] for one in fields.split(","))
    return face
