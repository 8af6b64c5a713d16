"""The way from the outbox into real servers."""

import json
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import unquote
from uuid import uuid4

import httpx
import pytest
from hypothesis import given
from hypothesis import strategies as st

from heavyspot import InputError
from heavyspot_service import clock
from heavyspot_service.influx.link import Link, Outage
from heavyspot_service.influx.protocol import line, tag
from heavyspot_service.influx.queue import Bound, deliver, post_lines
from heavyspot_service.influx.readings import reading_lines
from heavyspot_service.influx.trends import post_trend
from heavyspot_service.settings import load_settings
from heavyspot_service.settings.influx import InfluxSettings
from heavyspot_service.store import outbox
from heavyspot_service.store.refused import counted
from tests import rigs
from tests.databases import influxdb, postgres, victoria_metrics
from tests.rigs import FAN_LIMIT_GMM, bare, fan_x1
from tests.servers import free_port, wait_for
from tests.stores import site

LOGIN = ("admin", "s3cret-word")
PLAIN_NAMES = ["a b", "a,b", "a=b", 'a"b', "a'b", "C:\\dir", "Süd 50%", "#x", "a x=1 1"]
NAMES = [*PLAIN_NAMES, "end\\", "a\\,b", "a\\ b", "a\\\\b", "a\nm x=1", "a\r\t", "a%0Am x=1"]


@pytest.fixture(scope="module")
def influx(tmp_path_factory):
    with influxdb(tmp_path_factory.mktemp("influx"), login=LOGIN) as server:
        yield server


@pytest.fixture
def bucket(influx):
    name = f"d{uuid4().hex}"
    influx.query(f"CREATE DATABASE {name}")
    return name


def link_to(influx, bucket, password=LOGIN[1]):
    login = {"username": LOGIN[0], "password": password}
    return Link(InfluxSettings(url=influx.url, version=1, bucket=bucket, **login))


def numbered(count):
    return [line("m", {}, {"n": number}, number) for number in range(count)]


def queue(plant, lines):
    with plant.database.write() as connection:
        post_lines(connection, lines)


def tally(plant):
    with plant.database.read() as connection:
        return counted(connection, "influx"), outbox.waiting(connection)


@contextmanager
def stand_in(answer, *, version=2, said=None):
    """Yield a link to a server that gives InfluxDB's answers, and the requests that it got."""
    requests = []

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers["Content-Length"])).decode()
            status = answer(body)
            requests.append((self.path, self.headers["Authorization"], body, status))
            self.send_response(status)
            self.end_headers()
            if status != 204:
                words = said or self.headers["Authorization"]
                self.wfile.write(
                    json.dumps({"message" if version == 2 else "error": words}).encode()
                )

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            url = f"http://127.0.0.1:{server.server_port}"
            login = {"token": "t0ken", "org": "a b"} if version == 2 else {}
            yield Link(InfluxSettings(url=url, version=version, **login)), requests
        finally:
            server.shutdown()


def test_names_stay_text(influx, bucket):
    lines = [line("m", {"name": name}, {"text": name}, at) for at, name in enumerate(NAMES)]
    assert link_to(influx, bucket).write(lines).points == 0
    rows = influx.query("SELECT * FROM /./", database=bucket)
    assert [unquote(row["name"]) for row in rows] == NAMES
    assert [row["name"] for row in rows[: len(PLAIN_NAMES)]] == PLAIN_NAMES
    assert [row["text"] for row in rows] == [n.translate({9: 32, 10: 32, 13: 32}) for n in NAMES]


def test_any_name_is_one_point_of_its_own(influx, bucket):
    link, written = link_to(influx, bucket), {}

    @given(st.lists(st.text('\\, ="\n%5Ca\0é', min_size=1, max_size=6), min_size=1))
    def write(names):
        for name in names:
            written.setdefault(name, len(written))
        lines = [line("m", {"name": name}, {"n": written[name], "s": name}, 1) for name in names]
        assert link.write(lines).points == 0

    write()
    assert len(influx.query("SELECT n FROM m", database=bucket)) == len(written)
    assert len(set(map(tag, written))) == len(written)


def test_version_2s_call_reaches_a_real_server(tmp_path):
    with victoria_metrics(tmp_path) as url:
        now_us = clock.now_us() // 1000 * 1000
        lines = [line("m", {"name": name}, {"n": 1.5, "text": name}, now_us) for name in NAMES]
        assert Link(InfluxSettings(url=url, token="t0ken")).write(lines).points == 0

        def exported():
            with httpx.Client(base_url=url, trust_env=False) as client:
                client.get("/internal/force_flush")
                text = client.get("/api/v1/export", params={"match[]": "m_n"}).text
            return text.count("\n") == len(NAMES) and list(map(json.loads, text.splitlines()))

        series = wait_for(exported)
    assert sorted(unquote(one["metric"]["name"]) for one in series) == sorted(NAMES)
    assert {(*one["values"], *one["timestamps"]) for one in series} == {(1.5, now_us // 1000)}


def test_refused_points_are_counted_and_block_nothing(tmp_path, influx, bucket):
    link, lines = link_to(influx, bucket), numbered(700)
    link.write(lines[:1])
    lines[13], lines[600] = line("m", {}, {"n": "another type"}, 13), "not a point"
    with site(tmp_path) as plant:
        queue(plant, lines)
        _, refused = deliver(plant.database, link)
        assert tally(plant) == ({"written": 698, "refused": 2}, {})
    assert "field type conflict" in refused.reason
    assert influx.query("SELECT count(n) FROM m", database=bucket)[0]["count"] == 698


def test_points_older_than_the_database_keeps_are_counted(influx):
    influx.query("CREATE DATABASE brief WITH DURATION 1d")
    fresh = line("m", {}, {"n": 1}, clock.now_us())
    assert link_to(influx, "brief").write([*numbered(50), fresh]).points == 50
    assert len(influx.query("SELECT n FROM m", database="brief")) == 1


BOUND = "dropped because it violates a Retention Policy Lower Bound at 2026-03-01T08:00:00.612973Z"
EXTREMES = (
    f" - oldest point m at 1970-01-01T00:00:00Z {BOUND}, newest point m at 1970-01-01T00:00:01Z "
    f"{BOUND} dropped=500 for database: heavyspot for retention policy: autogen"
)
OUTSIDE = "points outside retention policy of duration 24h0m0s"


@pytest.mark.parametrize(
    ("version", "reason"),
    [
        (2, "points beyond retention policy dropped=500"),  # up to 2.7.11
        (2, f"dropped 500 {OUTSIDE}{EXTREMES}"),  # 2.7.12
        (1, f"dropped 500 {OUTSIDE}{EXTREMES}"),  # 1.12
        (1, f"dropped 480 {OUTSIDE} and 20 points outside write window (-1h0m0s to 1h0m0s)"),
    ],
)
def test_each_versions_words_for_old_points_are_taken_without_a_search(version, reason):
    status, lead = (422, "failure writing points to database: ") if version == 2 else (400, "")
    with stand_in(
        lambda body: 204 if body.startswith("probe") else status,
        version=version,
        said=f"{lead}partial write: {reason}",
    ) as (link, requests):
        assert link.write(numbered(510)).points == 500
    assert len(requests) == 2


def test_a_dead_server_a_wrong_password_and_a_missing_database_lose_nothing(tmp_path, influx):
    dead = f"http://127.0.0.1:{free_port()}"
    with site(tmp_path) as plant:
        queue(plant, numbered(1200))
        for link, said in (
            (Link(InfluxSettings(url=dead, version=1)), "can't be reached"),
            (Link(InfluxSettings(url=dead)), "can't be reached"),
            (Link(InfluxSettings(url=influx.url)), "check influx.version"),
            (link_to(influx, "late", "wrong-word"), "401.*username and password"),
            (link_to(influx, "late"), "404.*create 'late'"),
        ):
            with pytest.raises(Outage, match=said) as failure:
                deliver(plant.database, link)
            assert "-word" not in str(failure.value)
        influx.query("CREATE DATABASE late")
        deliver(plant.database, link)
        assert tally(plant) == ({"written": 1200, "refused": 0}, {})
    assert influx.query("SELECT count(n) FROM m", database="late")[0]["count"] == 1200


@pytest.mark.parametrize("status", [200, 400, 401, 403, 404, 413, 422, 429, 500, 503])
def test_an_answer_that_a_good_point_gets_too_is_an_outage(status):
    with stand_in(lambda _: status) as (link, _), pytest.raises(Outage) as failure:
        link.write(numbered(4))
    assert "t0ken" not in str(failure.value)


def test_a_server_that_refuses_whole_batches_still_gets_the_good_points():
    def answer(body):
        return 413 if body.count("\n") > 20 else 400 if "n=33 " in body else 204

    with stand_in(answer) as (link, requests):
        assert link.write(numbered(100)).points == 1
    taken = {one for *_, body, status in requests if status == 204 for one in body.split("\n")}
    assert set(numbered(100)) - taken == {numbered(100)[33]}
    assert requests[0][:2] == ("/api/v2/write?org=a+b&bucket=heavyspot", "Token t0ken")


def test_a_long_outage_drops_the_oldest_points_and_says_so(tmp_path, influx, bucket, caplog):
    with site(tmp_path) as plant:
        with plant.database.write() as connection:
            outbox.post(connection, "mail", ["x" * 50_000], now_us=0)
        bound, lines, dropped = Bound(plant.database, 20_000), numbered(3000), 0
        for start in range(0, 3000, 100):
            queue(plant, lines[start : start + 100])
            dropped += bound.enforce()
        deliver(plant.database, link_to(influx, bucket))
        queue(plant, lines[-1000:])
        assert bound.enforce() == 0  # what was delivered no longer counts
        assert tally(plant)[0]["dropped"] == dropped
        assert tally(plant)[1]["mail"] == 1
    kept = [row["n"] for row in influx.query("SELECT n FROM m", database=bucket)]
    assert kept == list(range(dropped, 3000))
    assert 18_000 < sum(len(one) + 1 for one in lines[dropped:]) < 20_100
    assert "dropped 100 points for InfluxDB" in caplog.text


def test_the_trend_covers_the_history_and_only_what_is_lacking_is_sent(tmp_path, influx, bucket):
    link = link_to(influx, bucket)
    with postgres(tmp_path) as url, site(tmp_path, url) as plant:

        def sync(*days):
            before = tally(plant)[0].get("written", 0)
            plant.take(*(bare(fan_x1(0.2 + day / 200), hours=24 * day) for day in days))
            profile = plant.judged().profile
            while post_trend(plant.database, "fan", profile):
                pass
            Bound(plant.database, 1e6).enforce()
            deliver(plant.database, link)
            return tally(plant)[0]["written"] - before

        assert sync(*range(10, 150)) == 2 * 140
        assert sync() == 0
        assert sync(150, *range(10)) == 2 * 11
        rows = influx.query("SELECT * FROM unbalance WHERE plane = 'de'", database=bucket)
        assert set(plant.judged().assessment.unbalance.planes) == {"de", "nde"}

        rigs.write_plant(plant.folder, fan=rigs.FAN.replace("amp = 0.0008", "amp = 0.00160"))
        plant.plant.reload(plant.database)
        assert sync() == 2 * 151
    shares = [0.2 + day / 200 for day in range(151)]
    assert [row["utilisation"] for row in rows] == pytest.approx(shares, rel=0.01)
    assert rows[0]["limit_gmm"] == pytest.approx(FAN_LIMIT_GMM / 2, rel=1e-3)
    assert rows[0]["angle"] == pytest.approx(211)
    halved = influx.query("SELECT first(utilisation) FROM unbalance", database=bucket)
    assert halved[0]["first"] == pytest.approx(0.1, rel=0.01)


def test_levels_are_in_the_reported_unit_and_a_bad_sensor_has_none(influx, bucket):
    inches, clipped = bare(rigs.at(0.1, 40)), bare(99, hours=1)
    inches["channels"]["de-h"] |= {"unit": "in/s pk", "overall": 0.2}
    clipped["channels"]["de-h"]["quality"] = ["clipped"]
    sent = rigs.readings(inches, clipped, bare(0, rpm=0, hours=2))
    link_to(influx, bucket).write([one for r in sent for one in reading_lines(rigs.machine(), r)])
    sound, flagged = influx.query("SELECT * FROM vibration", database=bucket)
    assert (sound["unit"], sound["x1_phase"], sound["limit"]) == ("mm/s rms", 40, 4.5)
    assert (sound["x1"], sound["overall"]) == pytest.approx((2.54 / 2**0.5, 5.08 / 2**0.5), 1e-4)
    assert (flagged["quality"], flagged["x1"]) == ("clipped", None)
    assert influx.query("SELECT last(state) FROM reading", database=bucket)[0]["last"] == "stopped"


def test_the_indicators_are_written_and_an_assumed_unit_is_not_stated(influx, bucket):
    sent = bare(1.0, rpm=1500)
    envelope = {"band_hz": [2e3, 4e3], "resolution_hz": 0.5, "peaks": [[89.6, 0.9]]}
    sent["channels"]["de-h"] |= {"x4": {"amp": 0.3}, "x5": {"amp": 0.4}, "peaks": [[11.0, 0.2]]}
    sent["channels"]["de-h"] |= {"envelope": envelope, "unit_assumed": True}
    machine = rigs.machine(rigs.FAN.replace("position_mm = 0", 'position_mm = 0\nmodel = "6205"'))
    link_to(influx, bucket).write(reading_lines(machine, *rigs.readings(sent)))
    (row,) = influx.query("SELECT * FROM vibration", database=bucket)
    fields = ("unit", "harmonics", "subsynchronous", "bpfo", "bpfi")
    assert [row[name] for name in fields] == ["uncalibrated", 0.5, 0.2, 0.9, 0]


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ('url = "http://me:s3cret@127.0.0.1"', "can't hold credentials"),
        ('url = "localhost:8086"', "must look like"),
        ('url = "http://127.0.0.1"\nversion = 1\ntoken = "s3cret"', "not a token"),
        ('url = "http://127.0.0.1"\npassword = "s3cret"', "are for version = 1"),
        ('url = "http://127.0.0.1"\ntoken = "s3cret\\n"', "line break"),
        ('url = "https://127.0.0.1"\nca_file = "absent.pem"', "PEM"),
    ],
)
def test_wrong_settings_are_explained_without_their_secrets(tmp_path, text, said):
    (tmp_path / "s.toml").write_text(f"[influx]\n{text}")
    with pytest.raises(InputError, match=said) as failure:
        load_settings(tmp_path / "s.toml")
    assert "s3cret" not in str(failure.value)
