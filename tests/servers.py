"""Real servers and heavyspot processes for tests, each on a free loopback port."""

import itertools
import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from collections import deque
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import httpx
import pytest
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

HEAVYSPOT = [sys.executable, "-m", "heavyspot_service"]
_offsets, _claims = itertools.count(), deque()


def program(name, *, package=None):
    """Return a Debian program's path. Without it, a user's run skips and CI fails."""
    places = [os.environ["PATH"], "/usr/sbin", *map(str, Path("/usr/lib/postgresql").glob("*/bin"))]
    path = shutil.which(name, path=os.pathsep.join(places))
    if path is None:
        reason = f"{name} is not installed (Debian package {package or name})"
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)
    return path


def free_port():
    """Return a port under the range that the system deals out, so no client takes it meanwhile.

    Holding the UDP port of the same number keeps other workers off it, also while it is unused.
    """
    if len(_claims) > 100:
        _claims.popleft().close()
    for offset in itertools.islice(_offsets, 20_000):
        port = 12_000 + (os.getpid() * 397 + offset) % 20_000
        with suppress(OSError), socket.socket() as probe, ExitStack() as unless_free:
            claim = unless_free.enter_context(socket.socket(type=socket.SOCK_DGRAM))
            claim.bind(("127.0.0.1", port))
            probe.bind(("127.0.0.1", port))
            unless_free.pop_all()
            _claims.append(claim)
            return port
    raise AssertionError("no port is free")


def wait_for(condition, *, timeout_s=60, every_s=0.05):
    """Return the condition's first true value."""
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(every_s)
    return value


def listens(port):
    try:
        socket.create_connection(("127.0.0.1", port), 1).close()
    except OSError:
        return False
    return True


@contextmanager
def process(command, **options):
    """Run a command while the block lasts, and end it by its own id."""
    child = subprocess.Popen([str(part) for part in command], **options)
    try:
        yield child
    finally:
        child.send_signal(signal.SIGTERM)
        try:
            child.wait(20)
        except subprocess.TimeoutExpired:
            child.kill()
            child.wait()


def children_of(pid, word=""):
    """Return the ids of a process's living children that have this word in their command."""
    found = set()
    for task in Path(f"/proc/{pid}/task").iterdir():
        with suppress(OSError):  # the thread or the child has ended
            for child in (task / "children").read_text().split():
                command = Path(f"/proc/{child}/cmdline").read_text()
                found.update([int(child)] * bool(command and word in command))
    return found


@contextmanager
def mosquitto(folder, *, port=None, extra=""):
    """Debian's Mosquitto with its defaults, but for the listener. Yields its port."""
    port = port or free_port()
    config = folder / "mosquitto.conf"
    config.write_text(f"listener {port} 127.0.0.1\nallow_anonymous true\n{extra}")
    with process([program("mosquitto"), "-c", config], stderr=subprocess.DEVNULL):
        wait_for(lambda: listens(port))
        yield port


@contextmanager
def mqtt_client(port, *subscriptions, login=None, ca_file=None):
    """Yield a connected client; `client.received` collects its subscriptions' messages."""
    client = Client(CallbackAPIVersion.VERSION2)
    client.received, granted = [], []
    client.on_message = lambda _client, _data, message: client.received.append(message)
    client.on_subscribe = lambda *_: granted.append(True)
    if login:
        client.username_pw_set(*login)
    if ca_file:
        client.tls_set(str(ca_file))
    client.connect("127.0.0.1", port)
    client.loop_start()
    try:
        wait_for(client.is_connected)
        for subscription in subscriptions:
            client.subscribe(subscription, qos=1)
        wait_for(lambda: len(granted) == len(subscriptions))
        yield client
    finally:
        client.disconnect()
        client.loop_stop()


class Served:
    """A `heavyspot serve` process, seen from outside."""

    def __init__(self, child, http_port, mqtt_port):
        self.child, self.mqtt_port = child, mqtt_port
        self.url, self.broker = f"http://127.0.0.1:{http_port}", f"mqtt://127.0.0.1:{mqtt_port}"
        self.http = httpx.Client(base_url=self.url, timeout=30, trust_env=False)

    def healthy(self):
        assert self.child.poll() is None, "the service ended"
        try:
            return self.http.get("/healthz").status_code == 200
        except httpx.TransportError:
            return False

    def get(self, path):
        return self.http.get(f"/api/v1/{path}").raise_for_status().json()

    def publish(self, *readings):
        with mqtt_client(self.mqtt_port) as client:
            sent = [
                client.publish(f"heavyspot/v1/{reading['machine']}/reading", json.dumps(reading), 1)
                for reading in readings
            ]
            for message in sent:
                message.wait_for_publish(30)

    def machine(self, name, *, readings):
        """Return a machine's state once it has this many readings."""
        wait_for(lambda: self.get(f"machines/{name}")["readings"] >= readings)
        return self.get(f"machines/{name}")


@contextmanager
def served(plant, data, *flags, broker_port=None, mqtt_port=None, user=None):
    """Run the service with its embedded broker, or joined to the one at `broker_port`."""
    http_port, port = free_port(), broker_port or mqtt_port or free_port()
    mqtt = (
        ("--broker", f"mqtt://{user}@" if user else "mqtt://")
        if broker_port
        else ("--mqtt-listen", "")
    )
    command = [*HEAVYSPOT, "serve", "--plant", plant, "--data", data, *flags]
    command += ["--http", f"127.0.0.1:{http_port}", mqtt[0], f"{mqtt[1]}127.0.0.1:{port}"]
    with process(command, stdout=subprocess.DEVNULL) as child:
        service = Served(child, http_port, port)
        with service.http:
            wait_for(service.healthy)
            yield service
