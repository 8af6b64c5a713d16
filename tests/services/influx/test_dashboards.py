"""Every panel's InfluxQL, on a real InfluxDB that the demo has filled."""

import json
import re
import subprocess
from datetime import timedelta
from pathlib import Path

import pytest
import yaml

from dashboards.build import FOLDER, built
from heavyspot_service import clock
from heavyspot_service.alerts import alert
from heavyspot_service.demo.field import HISTORY_READINGS
from heavyspot_service.influx.link import Link
from heavyspot_service.influx.protocol import line
from heavyspot_service.influx.status import alert_state_line
from heavyspot_service.settings.influx import InfluxSettings
from tests import counterparts, rigs
from tests.databases import influxdb
from tests.rigs import START, bare, fan_x1
from tests.servers import HEAVYSPOT, free_port, process, served, wait_for

BOARDS = {path.stem: json.loads(path.read_text("utf-8")) for path in sorted(FOLDER.glob("*.json"))}
QUERIES = {
    f"{name}/{panel['title']}/{target['refId']}": (target["query"], board["time"]["from"])
    for name, board in BOARDS.items()
    for panel in board["panels"]
    for target in panel["targets"]
}


def rows_of(influx, key, machine="cooling-fan", database="heavyspot"):
    """Run a panel's query with its variables filled in as Grafana does."""
    query, since = QUERIES[key]
    for variable, value in {
        "$timeFilter": f"time >= now() - {since.removeprefix('now-')} AND time <= now()",
        "$__interval": "1h" if since.endswith("d") else "10s",
        "${machine:regex}": re.sub(r"[\\^$*+?.()|\[\]{}/]", r"\\\g<0>", machine),
    }.items():
        query = query.replace(variable, value)
    return influx.query(query, database=database)


def shows_the_whole_history(influx):
    """Whether the fleet shows each machine's verdict on its live readings."""
    live = influx.query("SELECT last(verdict) FROM assessment WHERE time > now() - 1h GROUP BY *")
    judged = {row["machine"]: row["last"] for row in live}
    shown = {row["machine"]: row["verdict"] for row in rows_of(influx, "fleet/Machines/A")}
    return len(judged) == 6 and shown == judged


def plan_of(influx):
    return {row["machine"]: row for row in rows_of(influx, "plan/What to do, and when/A")}


def settings_for(folder, url):
    (folder / "settings.toml").write_text(f'[influx]\nurl = "{url}"\nversion = 1\n')
    return folder / "settings.toml"


@pytest.fixture(scope="module")
def influx(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    with influxdb(folder) as server:
        server.query("CREATE DATABASE heavyspot")
        demo = [*HEAVYSPOT, "demo", "--http", "127.0.0.1:0"]
        with process(
            [*demo, "--config", settings_for(folder, server.url)], stdout=subprocess.DEVNULL
        ) as child:
            for check in (
                lambda: len(server.query("SELECT last(rpm) FROM reading GROUP BY *")) == 5,
                lambda: len(rows_of(server, "machine/Polar trend/A")) >= 2 * HISTORY_READINGS,
                lambda: shows_the_whole_history(server),
                lambda: plan_of(server).get("cooling-fan", {}).get("plan") == "overdue",
                lambda: plan_of(server).get("exhaust-fan", {}).get("plan") == "planned",
                lambda: plan_of(server).get("mill-motor", {}).get("action") == "repair",
                lambda: rows_of(server, "machine/Alerts/A"),
                lambda: rows_of(server, "plan/Weights for today/A"),
                lambda: rows_of(server, "pipeline/Messages a second/A"),
            ):
                wait_for(lambda check=check: child.poll() is not None or check(), timeout_s=180)
            assert child.poll() is None
        yield server


@pytest.mark.filterwarnings("ignore:Prefer using dashboardv2")
def test_the_committed_json_is_current():
    committed = {path.name: path.read_text("utf-8") for path in FOLDER.iterdir()}
    assert committed == built(), "run: python -m dashboards"


def test_the_dashboards_fit_grafanas_schema():
    compose = (Path(__file__).parents[3] / "docker-compose.yml").read_text()
    assert f"grafana/grafana:{counterparts.version('@grafana/schema')}\n" in compose
    spoilt = json.loads(json.dumps(BOARDS["machine"]).replace('"points+lines"', '"dots"'))
    with counterparts.node("grafana") as grafana:
        (mistake,) = grafana.mistakes([*BOARDS.values(), spoilt])
    assert re.match('Polar trend: .*"dots"', mistake)


def test_no_query_looks_further_back_than_it_is_told_or_influxdb_3_core_reads():
    choice = BOARDS["machine"]["templating"]["list"][1]["query"]
    for query in (choice, *(query for query, _ in QUERIES.values())):
        (source,) = re.findall(r'FROM "\w+"(.*?)(?:GROUP BY|ORDER BY|$)', query)
        if "$timeFilter" not in source:
            count, unit = re.search(r"(?:WHERE|AND) time > now\(\) - (\d+)([md])", source).groups()
            assert int(count) * {"m": 1, "d": 24 * 60}[unit] < 432 * 10, query


def test_the_polar_trend_names_each_series_after_its_plane():
    (panel,) = (one for one in BOARDS["machine"]["panels"] if one["type"] == "xychart")
    (label,) = panel["transformations"][0]["options"]["fields"]
    styles = {
        one["matcher"]["options"]: one["properties"] for one in panel["fieldConfig"]["overrides"]
    }
    assert styles["y"] == [{"id": "displayName", "value": f"${{__field.labels.{label}}}"}]


def test_panels_lie_side_by_side_and_the_data_source_fits():
    for board in BOARDS.values():
        cells = [
            (x, y)
            for at in (panel["gridPos"] for panel in board["panels"])
            for x in range(at["x"], at["x"] + at["w"])
            for y in range(at["y"], at["y"] + at["h"])
        ]
        assert len(set(cells)) == len(cells) == 24 * (1 + max(y for _, y in cells))
    provisioning = Path(__file__).parents[3] / "deploy/grafana/provisioning"
    (source,) = yaml.safe_load((provisioning / "datasources/influxdb.yaml").read_text())[
        "datasources"
    ]
    assert source["jsonData"]["dbName"] == InfluxSettings(url=source["url"]).bucket
    assert {board["templating"]["list"][0]["query"] for board in BOARDS.values()} == {
        source["type"]
    }


@pytest.mark.parametrize("key", QUERIES)
def test_every_panel_gets_rows_with_every_column(influx, key):
    rows = rows_of(influx, key)
    assert rows
    empty = {column for column in rows[0] if all(row[column] is None for row in rows)}
    assert empty <= {"clock ahead"}  # the demo's clocks are right


def test_the_dashboards_tell_the_demos_story(influx):
    fleet = {row["machine"]: row for row in rows_of(influx, "fleet/Machines/A")}
    assert (fleet["feed-pump"]["verdict"], fleet["cooling-fan"]["verdict"]) == (
        "healthy",
        "unbalance",
    )
    choices = influx.query(BOARDS["machine"]["templating"]["list"][1]["query"])
    assert {row["value"] for row in choices} == set(fleet)

    gmm, limit = (
        [row for row in rows_of(influx, key) if row["plane"] == "de"]
        for key in (f"machine/Unbalance against its limit/{ref}" for ref in "AB")
    )
    assert gmm[-1]["time"] - gmm[0]["time"] > 27 * 86_400e6
    assert gmm[0]["mean"] < limit[0]["last"] < gmm[-1]["mean"]

    plan = plan_of(influx)
    assert plan["cooling-fan"]["due"] < plan["exhaust-fan"]["due"]
    assert plan["cooling-fan"]["instruction"].startswith("Fit ")
    assert plan["exhaust-fan"]["stop on"] <= plan["exhaust-fan"]["due"]
    assert "misalignment" in plan["mill-motor"]["instruction"]
    assert [row["machine"] for row in rows_of(influx, "plan/Weights for today/A")] == [
        "cooling-fan"
    ]


def test_an_odd_name_selects_its_own_machine_and_cleared_alerts_go(influx):
    influx.query("CREATE DATABASE odd")
    now = influx.query("SELECT last(ready) FROM pipeline")[0]["time"]
    names = ["a.c", "abc", "a|abc", "o'neil\"", "a\\d", "x=1,(y)$"]
    lines = [line("reading", {"machine": n}, {"rpm": at}, now) for at, n in enumerate(names)]
    sign = alert.Condition("warning", "title", (), "act")
    for number, name in enumerate(("abc", "a.c", None), start=1):
        first = alert.raised(name, ("limit", "", None), sign, observed=START, now=START)
        tracked = first.alert.model_copy(update={"id": number})
        lines.append(alert_state_line(tracked, clock.now() - timedelta(seconds=2)))
        if name == "abc":
            lines.append(alert_state_line(alert.cleared(tracked, "", START).alert, clock.now()))
    Link(InfluxSettings(url=influx.url, version=1, bucket="odd")).write(lines)
    for at, name in enumerate(names):
        assert [row["mean"] for row in rows_of(influx, "machine/Speed/A", name, "odd")] == [at]
    still_open = rows_of(influx, "fleet/Open alerts/A", database="odd")
    assert sorted(row["machine"] for row in still_open) == ["", "a.c"]


def test_the_service_catches_up_after_an_outage_and_a_restart(tmp_path):
    plant, port = rigs.write_plant(tmp_path / "plant"), free_port()
    flags = (
        plant,
        tmp_path / "data",
        "--config",
        settings_for(tmp_path, f"http://127.0.0.1:{port}"),
    )
    with served(*flags) as service:
        service.publish(*(bare(fan_x1(1.3), hours=step - 60_000) for step in range(30)))
        service.machine("fan", readings=30)
        wait_for(lambda: "heavyspot_influx_up 0.0" in service.http.get("/metrics").text)
        assert service.healthy()
        raised = {str(one["id"]) for one in wait_for(lambda: service.get("alerts?machine=fan"))}
    restarted_us = clock.now_us()
    with influxdb(tmp_path, port=port) as server, served(*flags):
        server.query("CREATE DATABASE heavyspot")
        wait_for(lambda: len(server.query("SELECT x1 FROM vibration")) == 30)
        wait_for(lambda: len(server.query("SELECT gmm FROM unbalance")) == 2 * 30)
        assert server.query("SELECT last(verdict) FROM assessment")[0]["last"] == "unbalance"
        # An alert of the earlier run is written again, so that it stays among the open ones.
        again = f"SELECT state FROM alert_state WHERE time > {restarted_us}u AND machine = 'fan'"
        wait_for(lambda: {row["alert"] for row in server.query(f"{again} GROUP BY *")} & raised)
