"""A seeded run in which agents, the broker, the service and InfluxDB keep failing."""

import json
import os
import random
import resource
import select
import signal
import socket
import sqlite3
import subprocess
import sys
import threading
import time
from collections import Counter
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass
from pathlib import Path

from tests import rigs, servers
from tests.databases import influxdb
from tests.rigs import at, bare, fan_x1
from tests.servers import process, wait_for

MACHINES = ("fan", "pump")
KILLS = ("agent", "broker", "service", "judge")
FAULTS = (*KILLS, "link", "service's disk", "agent's disk", "influxdb")
_AGENT = Path(__file__).with_name("fed_agent.py")
_CHANCES = (3, 3, 3, 3, 1, 1, 1, 1)
_UNLIMITED = (resource.RLIM_INFINITY, resource.RLIM_INFINITY)


class Link:
    """A cable between the agents and the broker. Cutting it loses whatever is under way."""

    def __init__(self, target_port):
        self._target, self._pairs = ("127.0.0.1", target_port), {}
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port, self.cut, self._open = self._listener.getsockname()[1], False, True
        self._thread = threading.Thread(target=self._carry, daemon=True)
        self._thread.start()

    def close(self):
        self._open = False
        self._thread.join()

    def _carry(self):
        while self._open:
            for end in select.select([self._listener, *self._pairs], [], [], 0.05)[0]:
                if end is self._listener:
                    self._join(end.accept()[0])
                elif end in self._pairs:
                    try:
                        chunk = end.recv(65_536)
                        if not chunk or self.cut:
                            raise ConnectionError
                        self._pairs[end].sendall(chunk)
                    except OSError:
                        self._pairs.pop(other := self._pairs.pop(end)).close()
                        other.close()
        for end in (self._listener, *self._pairs):
            end.close()

    def _join(self, near):
        try:
            far = socket.create_connection(self._target, 5)
            self._pairs |= {near: far, far: near}
        except OSError:
            near.close()


@dataclass
class Result:
    faults: Counter
    sent: dict
    stored: dict
    assessments: dict
    mirrored: int
    waveforms: Counter


class Run:
    """`broker` is "embedded", or "mosquitto", whose defaults forget all when it is killed."""

    def __init__(self, folder, *, broker, stack):
        self.folder, self.embedded, self.stack = folder, broker == "embedded", stack
        self.mqtt_port, self.http_port, self.influx_port = (servers.free_port() for _ in range(3))
        self.link = stack.enter_context(closing(Link(self.mqtt_port)))
        self.influx_stack = stack.enter_context(ExitStack())
        self.children, self.sent = {}, {name: [] for name in MACHINES}
        self.no_room = set()
        plant = rigs.write_plant(folder / "plant", **dict.fromkeys(MACHINES, rigs.FAN))
        (folder / "service.toml").write_text(
            f'[influx]\nversion = 1\nurl = "http://127.0.0.1:{self.influx_port}"'
        )
        (folder / "mosquitto.conf").write_text(
            f"listener {self.mqtt_port} 127.0.0.1\nallow_anonymous true\n"
        )
        serve = [*servers.HEAVYSPOT, "serve", "--plant", plant, "--data", folder / "data"]
        serve += ["--config", folder / "service.toml", "--http", f"127.0.0.1:{self.http_port}"]
        self.commands = {
            "service": [
                *serve,
                "--mqtt-listen" if self.embedded else "--broker",
                f"127.0.0.1:{self.mqtt_port}",
            ],
            **{
                name: [sys.executable, _AGENT, name, self.link.port, folder / name]
                for name in MACHINES
            },
        }
        if not self.embedded:
            self.commands["broker"] = [
                servers.program("mosquitto"),
                "-c",
                folder / "mosquitto.conf",
            ]
        self.start_influx()
        self.influx.query("CREATE DATABASE heavyspot")
        for name in self.commands:
            self.start(name)
        self.service = servers.Served(self.children["service"], self.http_port, self.mqtt_port)
        stack.enter_context(self.service.http)
        self.await_service()

    def start_influx(self):
        self.influx = self.influx_stack.enter_context(influxdb(self.folder, port=self.influx_port))

    def start(self, name):
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
        self.children[name] = self.stack.enter_context(process(self.commands[name], **pipes))

    def await_service(self):
        self.service.child = self.children["service"]
        with suppress(AssertionError):
            wait_for(self.service.healthy, timeout_s=120)
            return
        raise AssertionError(self.service.http.get("/healthz").text)

    def feed(self, count):
        """Have each agent spool more of a growing unbalance, at one reading an hour."""
        for name, sent in self.sent.items():
            agent = self.children[name]
            for _ in range(count):
                scatter = at(0.05, random.Random(f"{name}{len(sent)}").uniform(0, 360))
                sent.append(
                    bare(fan_x1(0.3 + len(sent) / 3000) + scatter, hours=len(sent), name=name)
                )
                agent.stdin.write(json.dumps(sent[-1]).encode() + b"\n")
                agent.stdin.flush()
                assert agent.stdout.readline(), "the agent ended"

    def brokers(self):
        return servers.children_of(self.children["service"].pid, "nats-server")

    def judges(self):
        return servers.children_of(self.children["service"].pid, "judge_process")

    def kill(self, name):
        if name == "judge" or (name == "broker" and self.embedded):
            running = self.judges if name == "judge" else self.brokers
            (killed,) = wait_for(running)
            os.kill(killed, signal.SIGKILL)
            # Or the next one could inherit a later fault's limit on file size, for good.
            wait_for(lambda: running() - {killed})
            return
        self.children[name].kill()
        self.children[name].wait()

    def inflict(self, fault, chance, count):
        """Strike while readings are under way, send more during the failure, and mend it."""
        victim = (
            chance.choice(MACHINES) if fault.startswith("agent") else fault.removesuffix("'s disk")
        )
        self.feed(count)
        time.sleep(chance.uniform(0, 0.02))
        if fault == "agent":
            self.kill(victim)
            self.start(victim)
        elif fault in ("broker", "service", "judge"):
            self.kill(victim)
            self.feed(count)
            if victim in self.commands:
                self.start(victim)
        elif fault == "link":
            self.link.cut = True
            self.feed(count)
            self.link.cut = False
        elif fault == "influxdb":
            self.influx_stack.close()
            self.feed(count)
            time.sleep(1)
            self.start_influx()
        else:
            self.limit_files(victim, (0, _UNLIMITED[1]))
            self.feed(count)
            if victim in MACHINES:  # it holds readings in memory meanwhile, but no waveform
                self.no_room |= {(victim, one["time"]) for one in self.sent[victim][-count:]}
            time.sleep(1)
            self.limit_files(victim, _UNLIMITED)
        self.feed(1)
        self.await_service()

    def limit_files(self, victim, limit):
        """With no room for a single byte, every write fails as on a full disk."""
        resource.prlimit(self.children[victim].pid, resource.RLIMIT_FSIZE, limit)
        for judge in wait_for(self.judges) if victim == "service" else ():
            with suppress(ProcessLookupError):
                resource.prlimit(judge, resource.RLIMIT_FSIZE, limit)

    def waveforms(self):
        """Count the waveforms that the agents had room for, by where they are now."""
        found = Counter()
        for name, sent in self.sent.items():
            with closing(sqlite3.connect(self.folder / f"{name}.w")) as file:
                waiting = {time_us for (time_us,) in file.execute("SELECT time_us FROM waiting")}
            for one, reading in zip(sent, rigs.readings(*sent), strict=True):
                if reading.time.hour % 8 or (name, one["time"]) in self.no_room:
                    continue
                when = f"{reading.time:%Y-%m-%dT%H:%M:%SZ}"
                answer = self.service.http.get(f"/api/v1/machines/{name}/waveforms/{when}")
                if answer.is_success:
                    last = answer.json()["channels"]["x"]["samples"][-1]
                    found["stored" if round(last) == 1 + reading.time.hour else "wrong"] += 1
                else:
                    found["waiting" if reading.time_us in waiting else "lost"] += 1
        return found

    def finish(self, faults):
        for name in MACHINES:  # an agent ends once every reading has its receipt
            self.children[name].stdin.close()
        for name in MACHINES:
            assert self.children[name].wait(180) == 0
        total = sum(map(len, self.sent.values()))

        def mirrored():
            rows = self.influx.query('SELECT count("rpm") FROM "reading"')
            return rows[0]["count"] if rows else 0

        with suppress(AssertionError):
            wait_for(lambda: mirrored() >= total, timeout_s=120)
        pages = {name: self.service.get(f"machines/{name}") for name in MACHINES}
        assessments = {name: page["assessment"] for name, page in pages.items()}
        briefs = [page["brief"] for page in pages.values()]
        wait_for(lambda: [line["brief"] for line in self.service.get("machines")] == briefs)
        return Result(
            faults,
            self.sent,
            {name: self.stored(name) for name in MACHINES},
            assessments,
            mirrored(),
            self.waveforms(),
        )

    def stored(self, name):
        found, after = [], ""
        while page := self.service.get(f"machines/{name}/readings?limit=1000{after}"):
            found, after = found + page, f"&after={page[-1]['time']}"
        return found


def fault_run(folder, *, broker, seed, kills, each=6):
    """Inflict every fault once, and then random ones until there have been this many kills."""
    chance, faults = random.Random(seed), Counter()
    with ExitStack() as stack:
        run, queue = Run(folder, broker=broker, stack=stack), chance.sample(FAULTS, len(FAULTS))
        while queue or sum(faults[name] for name in KILLS) < kills:
            fault = queue.pop() if queue else chance.choices(FAULTS, _CHANCES)[0]
            run.inflict(fault, chance, each)
            faults[fault] += 1
        return run.finish(faults)


def undisturbed_run(folder, *, broker, count):
    with ExitStack() as stack:
        run = Run(folder, broker=broker, stack=stack)
        run.feed(count)
        return run.finish(Counter())


def check(result):
    """Fail unless each spooled reading is stored and mirrored exactly once, as it was sent."""
    for name, sent in result.sent.items():
        assert [one["channels"] for one in result.stored[name]] == [one["channels"] for one in sent]
    assert result.mirrored == sum(map(len, result.sent.values()))
    assert result.waveforms.keys() <= {"stored", "waiting"}
    assert result.waveforms["stored"]
