"""What a release left behind, and the means to put it before today's code.

A release's folder never changes. If a test here fails, mend the product.
"""

import gzip
import json
import lzma
import os
import shutil
import threading
from contextlib import contextmanager
from datetime import timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from unittest.mock import patch

import numpy as np

from tests.servers import served, wait_for

RELEASE = Path(__file__).parent / "01fd0fb"
CHANNELS, PLANES = ("de-h", "nde-h"), ("left", "right")
# The truth behind the fan, the blower and the mill: mm/s per g·mm, and g·mm.
INFLUENCE = np.array([[8e-4, 3e-4], [2.5e-4, 7e-4]]) * np.exp(1j * np.radians([[37, 60], [20, 45]]))
UNBALANCE = np.array([6000, 2500]) * np.exp(1j * np.radians([211, 140]))


def unpacked(name):
    return lzma.decompress((RELEASE / f"{name}.xz").read_bytes())


def facts():
    """Return what the release itself said of its store and its files."""
    return json.loads(unpacked("facts.json"))


def site(folder):
    """Copy the release's plant and store into a folder, and return the two."""
    shutil.copytree(RELEASE / "plant", folder / "plant")
    (folder / "data").mkdir()
    (folder / "data" / "heavyspot.sqlite").write_bytes(unpacked("heavyspot.sqlite"))
    return folder / "plant", folder / "data"


def plain(model):
    """Return a loaded file's values as JSON would hold them."""

    def simple(value):
        return [value.real, value.imag] if isinstance(value, complex) else value.isoformat()

    return json.loads(json.dumps(model.model_dump(exclude_none=True), default=simple))


def lost(released, today, where=""):
    """Return where today's value lacks or alters the released one. It may have more keys."""
    if isinstance(released, dict) and isinstance(today, dict):
        return [
            problem
            for key, value in released.items()
            for problem in (
                lost(value, today[key], f"{where}.{key}")
                if key in today
                else [f"{where}.{key} is gone"]
            )
        ]
    if isinstance(released, list) and isinstance(today, list) and len(released) == len(today):
        pairs = enumerate(zip(released, today, strict=True))
        return [problem for n, pair in pairs for problem in lost(*pair, f"{where}[{n}]")]
    if isinstance(released, float) and isinstance(today, int | float):
        # Converted values differ in their last digit between maths libraries.
        same = abs(released - today) <= 1e-12 * max(abs(released), 1)
    else:
        same = released == today
    return [] if same else [f"{where} was {released!r:.200}, and is {today!r:.200}"]


def bare(machine, time, unbalance, rpm=1480.0):
    """Return the least reading of one of the two-plane fans."""
    channels = {
        name: {"unit": "mm/s rms", "x1": {"amp": round(amp, 4), "phase": round(phase, 2) % 360}}
        for name, x1 in zip(CHANNELS, INFLUENCE @ unbalance * (rpm > 0), strict=True)
        for amp, phase in [(float(abs(x1)), float(np.angle(x1, deg=True) % 360))]
    }
    return {"machine": machine, "time": time.isoformat(), "rpm": rpm, "channels": channels}


def call(service, method, path, body=None):
    answer = service.http.request(method, f"/api/v1/{path}", json=body)
    assert answer.is_success, (method, path, answer.text)
    return answer.json()


class Crew:
    """Runs and stops one of the two-plane fans, with a reading a minute from `time` on."""

    def __init__(self, service, machine, time):
        self.service, self.machine, self.time = service, machine, time

    def run(self, weights=(), *, rpm=1480.0, count=6):
        unbalance = UNBALANCE.copy()
        for one in weights:
            gmm = one["mass_g"] * 250 * (-1 if one.get("remove") else 1)
            unbalance[PLANES.index(one["plane"])] += gmm * np.exp(1j * np.radians(one["angle"]))
        before = self.service.get(f"machines/{self.machine}")["readings"]
        times = [self.time + timedelta(minutes=n + 1) for n in range(count)]
        self.time = times[-1]
        self.service.publish(*(bare(self.machine, time, unbalance, rpm) for time in times))
        self.service.machine(self.machine, readings=before + count)

    def follow(self, job):
        """Fit what a job advises, and return the job once that run is taken."""
        path = f"jobs/{job['id']}"
        self.run(rpm=0, count=2)
        call(self.service, "POST", f"{path}/fit")
        self.run(job["advice"]["weights"])
        return measured(self.service, path)


def measured(service, path):
    return wait_for(lambda: (job := service.get(path))["step"] != "measure" and job)


def recording(path):
    """Write a second of the fan's vibration, with its tach."""
    turns = np.arange(5120) / 5120 * 1480 / 60
    noise = 0.01 * np.random.default_rng(0).standard_normal((2, len(turns)))
    x1_g = 1j * INFLUENCE @ UNBALANCE * 2**0.5 * (np.pi * 1480 / 30) / 9807
    waves = (x1_g[:, None] * np.exp(-2j * np.pi * turns)).real + noise
    columns = np.vstack([waves, 5.0 * (turns % 1 < 0.1)]).T
    np.savetxt(path, columns, "%.5f", ",", header="de-h,nde-h,key", comments="")
    return path


@contextmanager
def receiver(status=204):
    """Yield a stand-in for InfluxDB and a webhook. `got` has each path, headers and body."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers["Content-Length"]))
            if self.headers["Content-Encoding"] == "gzip":
                body = gzip.decompress(body)
            server.got.append((self.path, self.headers, body.decode()))
            self.send_response(status)
            self.send_header("Content-Length", "0")
            self.end_headers()

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.got = []
        server.address = f"127.0.0.1:{server.server_port}"
        server.notices = lambda: [json.loads(one[2]) for one in server.got if one[0] == "/hook"]
        server.writes = lambda: [one for one in server.got if one[0] != "/hook"]
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            with patch.dict(os.environ, HOOK_URL=f"json://{server.address}/hook"):
                yield server
        finally:
            server.shutdown()


def settings(name, folder, outside):
    """Copy a settings file, with the receiver in the place of its InfluxDB."""
    text = (RELEASE / name).read_text(encoding="utf-8")
    (folder / name).write_text(text.replace("127.0.0.1:8086", outside.address), encoding="utf-8")
    return folder / name


@contextmanager
def released_service(folder):
    """Serve a copy of the release's plant and store. `outside` gets what it sends."""
    plant, data = site(folder)
    with receiver() as outside:
        config = settings("settings-plain.toml", folder, outside)
        with served(plant, data, "--config", config) as service:
            service.token = "the-operators-test-token"
            service.http.headers["Authorization"] = f"Bearer {service.token}"
            service.folder, service.config, service.outside = folder, config, outside
            yield service
