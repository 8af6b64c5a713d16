"""The job command, against a real service and its broker."""

import os
import subprocess
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from heavyspot import InputError
from heavyspot_service.cli.arguments import weights_from
from tests import rigs
from tests.balancing_rig import KNOWN, Fan
from tests.servers import HEAVYSPOT, free_port, served


def test_a_job_from_the_command_line_through_a_restart(tmp_path, cli):
    plant, fan = rigs.write_plant(tmp_path / "plant", fan=KNOWN), Fan(None)
    with served(plant, tmp_path / "data") as service:
        fan.send, url = service.publish, ("--url", service.url)
        fan.run()
        job = cli("job", "start", "fan", "--wait", "--json", *url).json()
        assert "Stop and lock out the machine. Fit" in cli("job", "show", 1, *url).out
        fan.stop_and_fit(job["advice"]["weights"])
        service.machine("fan", readings=len(fan.sent))
        assert "left=3@45" in cli("job", "fit", 1, "left=3@45", *url).out
        refused = cli("job", "abandon", 1, *url)
        assert (refused.code, "--left-on or --taken-off" in refused.err) == (2, True)
    with served(plant, tmp_path / "data") as service:
        fan.send, url = service.publish, ("--url", service.url)
        right = [f"{w['plane']}={w['mass_g']}@{w['angle']}" for w in job["advice"]["weights"]]
        assert cli("job", "correct", 1, 2, *right, *url).code == 0
        assert "under way" in cli("plan", *url).out
        fan.run()
        assert "The job is finished" in cli("job", "show", 1, "--wait", *url).out
        assert cli("job", "card", 1, tmp_path / "card.html", *url).code == 0
        assert "Accepted." in (tmp_path / "card.html").read_text(encoding="utf-8")
        assert cli("job", "record", "fan", "right=-2@10/180", *url).code == 0
        assert "right=-2@10" in cli("job", "list", "fan", *url).out
        unknown = cli("job", "start", "fun", *url)
        assert (unknown.code, "no machine 'fun'" in unknown.err) == (2, True)


def test_at_a_terminal_a_weight_far_from_the_advice_is_asked_about(tmp_path):
    plant, fan = rigs.write_plant(tmp_path / "plant", fan=KNOWN), Fan(None)
    with served(plant, tmp_path / "data") as service:
        fan.send = service.publish
        fan.run()
        service.machine("fan", readings=len(fan.sent))
        service.http.post("/api/v1/machines/fan/jobs").raise_for_status()
        for answer, code, runs in ((b"n\n", 2, 1), (b"y\n", 0, 2)):
            keyboard, terminal = os.openpty()
            os.write(keyboard, answer)
            command = [*HEAVYSPOT, "job", "fit", "1", "left=3@60", "--url", service.url]
            done = subprocess.run(command, stdin=terminal, capture_output=True, check=False)
            os.close(keyboard)
            os.close(terminal)
            assert b"far from the advice" in done.stderr
            assert (done.returncode, len(service.get("jobs/1")["runs"])) == (code, runs)


def test_the_token_is_sent_and_never_printed(cli, monkeypatch):
    seen = []

    class Refusing(BaseHTTPRequestHandler):
        def do_GET(self):
            seen.append(self.headers["Authorization"])
            self.send_error(401)

    monkeypatch.setenv("HEAVYSPOT_TOKEN", "s3cret")
    with HTTPServer(("127.0.0.1", 0), Refusing) as server:
        thread = threading.Thread(target=server.handle_request, daemon=True)
        thread.start()
        outcome = cli("job", "list", "--url", f"http://127.0.0.1:{server.server_port}")
        thread.join()
    assert (seen, outcome.code) == (["Bearer s3cret"], 2)
    assert "set HEAVYSPOT_TOKEN" in outcome.err
    assert "s3cret" not in outcome.err


def test_no_service_is_one_clear_error(cli):
    outcome = cli("job", "show", 1, "--url", f"127.0.0.1:{free_port()}")
    assert (outcome.code, "is `heavyspot serve` running" in outcome.err) == (2, True)


def test_weights_are_read_as_typed():
    assert weights_from(["a=b = -1,5 @ -30/180"]) == [
        {"plane": "a=b", "mass_g": 1.5, "angle": 330, "remove": True, "radius_mm": 180}
    ]
    for text in ("20@90", "left=20", "left=0@0", "left=nan@0", "left=1,000@0"):
        with pytest.raises(InputError):
            weights_from([text])
