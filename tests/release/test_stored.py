"""The release's store, backup and spool open whole. Verdicts and wording are free to change."""

import hashlib
import json
import shutil
from datetime import UTC, datetime, timedelta
from operator import itemgetter

import pytest

from tests.databases import postgres
from tests.release import kept
from tests.release.kept import RELEASE, lost
from tests.servers import served, wait_for

FACTS = kept.facts()
JOB_FACTS = ("id", "machine", "guided", "state", "opened", "closed", "note", "on_rotor")
RUN_FACTS = ("number", "purpose", "weights", "measurement")
ALERT_FACTS = ("id", "machine", "kind", "subject", "raised_at", "acknowledged_at")
in_order = itemgetter("machine", "time")


def only(record, keys):
    return {key: record[key] for key in keys}


def runs_of(job):
    return [only(run, RUN_FACTS) for run in job["runs"]]


def exported(cli, path, *store):
    cli("export", path, *store, "--json").json()
    return sorted(map(json.loads, path.read_text(encoding="utf-8").splitlines()), key=in_order)


def check_machines(service):
    for name, was in FACTS["machines"].items():
        state = service.get(f"machines/{name}")
        assert lost(only(was[""], ("id", "readings", "reading")), state) == []
        assert state["assessment"]["job_open"] == was[""]["assessment"]["job_open"]
        for part in ("/events", "/rotation"):
            assert lost(was[part], service.get(f"machines/{name}{part}"), name + part) == []
    assert lost(FACTS["refused"], service.get("refused")) == []


def check_jobs(service):
    assert len(service.get("jobs")) == len(FACTS["jobs"])
    for was in FACTS["jobs"]:
        job = service.get(f"jobs/{was['id']}")
        assert lost({**only(was, JOB_FACTS), "runs": runs_of(was)}, job) == []
    (finished,) = (job for job in FACTS["jobs"] if job["state"] == "finished")
    card = service.http.get(f"/api/v1/jobs/{finished['id']}/card").raise_for_status().text
    for fact in (
        "Gebläse Süd",
        "night shift",
        *(f"{w['mass_g']:g} g" for w in finished["on_rotor"]),
    ):
        assert fact in card


def check_alerts(service):
    for was in FACTS["alerts"]:
        assert lost(only(was, ALERT_FACTS), service.get(f"alerts/{was['id']}")) == []
        history = service.get(f"alerts/{was['id']}/history")
        assert lost(was["history"], history[: len(was["history"])]) == []
    (seen,) = service.get("alerts?state=acknowledged")
    notes = [entry["note"] for entry in service.get(f"alerts/{seen['id']}/history")]
    assert (seen["machine"], "day shift: bearing ordered" in notes) == ("pump", True)


class TestTheStore:
    @pytest.fixture(scope="class")
    @staticmethod
    def service(tmp_path_factory):
        with kept.released_service(tmp_path_factory.mktemp("store")) as running:
            yield running

    def test_every_reading_comes_back(self, service):
        for name in FACTS["machines"]:  # the turbo's have unknown keys
            sent = [one for one in FACTS["readings"] if one["machine"] == name]
            today = service.get(f"machines/{name}/readings?limit=1000")
            assert lost([*map(dated, sent)], [*map(dated, today)], name) == []

    def test_counts_events_and_refusals_come_back(self, service):
        check_machines(service)

    def test_jobs_keep_their_runs_and_card(self, service):
        check_jobs(service)

    def test_alerts_keep_their_history(self, service):
        check_alerts(service)

    def test_waiting_notices_go_out(self, service):
        assert wait_for(lambda: "Cooling fan" in str(service.outside.notices()))

    def test_what_was_learned_is_still_used(self, service):
        assert service.get("machines/blower")["assessment"]["unbalance"]["basis"] == "learned"
        assert service.get("machines/pump/bode")["curves"]
        # The fan's unbalance grew evenly, and would have met its limit on 2 April.
        forecast = service.get("machines/fan")["assessment"]["forecast"]
        assert "2025-03-30" < forecast["limit_at"] < "2025-04-05"


def dated(reading):
    return {**reading, "time": datetime.fromisoformat(reading["time"])}


def test_an_export_holds_every_reading_as_it_was_sent(cli, tmp_path):
    _, data = kept.site(tmp_path)
    today = exported(cli, tmp_path / "all.jsonl", "--data", data)
    assert today == sorted(FACTS["readings"], key=in_order)


def test_readings_that_retention_deleted_are_still_known_as_repeats(cli, tmp_path):
    plant, data = kept.site(tmp_path)
    (tmp_path / "old.jsonl").write_text("\n".join(map(json.dumps, FACTS["deleted"])))
    outcome = cli("import", tmp_path / "old.jsonl", "--plant", plant, "--data", data, "--json")
    assert (outcome.json()["stored"], outcome.json()["repeated"]) == (0, len(FACTS["deleted"]))


def test_work_under_way_goes_on(cli, tmp_path, monkeypatch):
    with kept.released_service(tmp_path) as service:
        finish_the_open_job(service)
        deliver_the_spool(service, cli, tmp_path, monkeypatch)


def finish_the_open_job(service):
    (was,) = (job for job in FACTS["jobs"] if job["state"] == "open")
    crew = kept.Crew(service, "mill", datetime.now(UTC) - timedelta(hours=2))
    job = service.get(f"jobs/{was['id']}")
    while job["state"] == "open" and len(job["runs"]) < 8:
        job = crew.follow(job)
    assert (job["state"], job["accepted"]) == ("finished", True)
    assert lost(runs_of(was), job["runs"][: len(was["runs"])]) == []


def deliver_the_spool(service, cli, folder, monkeypatch):
    # No flag names it: the agent has to look where the release kept it.
    monkeypatch.setenv("XDG_STATE_HOME", str(folder))
    name = f"fan-{hashlib.sha256(service.broker.encode()).hexdigest()[:8]}.spool"
    (folder / "heavyspot").mkdir()
    (folder / "heavyspot" / name).write_bytes(kept.unpacked("fan.spool"))
    source = ("--source", kept.recording(folder / "run.csv"), "--broker", service.broker)
    outcome = cli("edge", "--machine", folder / "plant" / "fan.toml", *source, "--json").json()
    assert (outcome["waiting"], outcome["dropped"]) == (0, FACTS["spool_dropped"])
    *spooled, _new = service.get("machines/fan/readings?after=2025-03-20T23:00:00Z")
    assert lost(FACTS["spool"], spooled) == []


@pytest.fixture(params=["sqlite", "postgresql"])
def database(request, tmp_path):
    if request.param == "sqlite":
        yield ()
    else:
        with postgres(tmp_path) as url:
            yield ("--database", url)


def test_the_backup_restores_whole(cli, tmp_path, database):
    backup = shutil.copy(RELEASE / "backup.zip", tmp_path)
    plant, data = tmp_path / "plant", tmp_path / "data"
    cli("restore", backup, "--plant", plant, "--data", data, *database, "--json").json()
    for path in (RELEASE / "plant").iterdir():
        assert (plant / path.name).read_text("utf-8") == path.read_text("utf-8")
    today = exported(cli, tmp_path / "all.jsonl", "--data", data, *database)
    assert today == sorted(FACTS["readings"], key=in_order)
    with served(plant, data, *database) as service:
        check_machines(service)
        check_jobs(service)
        check_alerts(service)
        # A new job must not be given a restored one's number.
        assert kept.call(service, "POST", "machines/fan/jobs")["id"] > len(FACTS["jobs"])
