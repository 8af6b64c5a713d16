"""The embedded broker: nats-server as a child process, with its MQTT listener and disk queue."""

import ctypes
import json
import logging
import secrets
import shutil
import signal
import socket
import subprocess
import sys
import sysconfig
import threading
import time
from collections.abc import Callable
from dataclasses import replace
from datetime import timedelta
from pathlib import Path
from typing import Any, Self

from heavyspot.errors import HeavyspotError
from heavyspot_edge.address import BrokerAddress
from heavyspot_service import clock
from heavyspot_service.access.broker_users import KEEPER_USER, SERVICE_USER, broker_users
from heavyspot_service.access.listening import LOOPBACK, Endpoint
from heavyspot_service.ingest.refused_clients import RefusedClients
from heavyspot_service.ingest.sessions import abandoned_sessions, end_session
from heavyspot_service.settings import Settings

# Well over the limit on a reading, so that an oversized one is counted rather than cut off.
_MAX_PACKET_BYTES = 8 * 1024 * 1024
_START_S = 60.0
GREETING_S = 5.0
_FROZEN_TRIES = 6  # a minute, counted in tries so that a pause of the whole computer is only one
_ABANDONED = timedelta(days=30)
_SETTLE_S = 3600.0  # after a start, in which clients find their way back
_PR_SET_PDEATHSIG = 1

log = logging.getLogger(__name__)


class EmbeddedBroker:
    """Runs while the block lasts, and is started again if it dies or freezes."""

    def __init__(self, folder: Path, endpoint: Endpoint, settings: Settings) -> None:
        self._access, self._tls = settings.access, settings.tls
        guarded = self._access.has_passwords
        endpoint.require_guard(guarded=guarded, by="a password per machine in access.agents")
        with endpoint.bind() as probe:
            self.endpoint = replace(endpoint, port=probe.getsockname()[1])
        self.address = BrokerAddress(
            endpoint.local_host,
            self.endpoint.port,
            tls=self._tls is not None,
            username=SERVICE_USER if guarded else None,
            password=secrets.token_hex(24) if guarded else None,
            ca_file=self._tls.certificate if self._tls else None,
            pinned=True,
        )
        self.process: subprocess.Popen[bytes] | None = None
        self._folder = folder.resolve()
        self.refused = RefusedClients(self._folder / "nats.log")
        self._keeper_login = {"user": KEEPER_USER, "pass": secrets.token_hex(24)}
        self._started_s = time.monotonic()
        self._silent_tries = 0
        self._stop = threading.Event()
        self._keeper = threading.Thread(target=self._keep, name="broker", daemon=True)

    def __enter__(self) -> Self:
        self._folder.mkdir(parents=True, exist_ok=True)
        self._folder.chmod(0o700)  # its configuration holds the passwords
        (self._folder / "nats.conf").write_text(
            json.dumps(self._configuration(), indent=2, ensure_ascii=False), encoding="utf-8"
        )
        self._command = [_executable(), "--config", str(self._folder / "nats.conf")]
        self._keeper.start()
        try:
            self._await_listener()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        self._keeper.join()

    def end_if_frozen(self) -> None:
        """End a broker that has long greeted nobody, so that it is started again."""
        process = self.process
        if not process or not (port := self._own_port(process)):
            return
        clock.beat(next_in_s=2 * GREETING_S)
        self._silent_tries = self._silent_tries + 1 if _is_silent(port) else 0
        if self._silent_tries >= _FROZEN_TRIES:
            log.warning("the embedded broker no longer answers, and is ended")
            self._silent_tries = 0
            process.kill()

    def end_abandoned_sessions(self, own: str) -> None:
        """End the sessions, but for our `own`, whose messages nobody has fetched for long."""
        if not self.process or time.monotonic() - self._started_s < _SETTLE_S:
            return
        if not (port := self._own_port(self.process)):
            return
        before = clock.now() - _ABANDONED
        for name in abandoned_sessions((LOOPBACK, port), self._keeper_login, before=before) - {own}:
            end_session(self.address, name)
            log.warning(
                "the client %r has been away for %d days; its session is ended",
                name,
                _ABANDONED.days,
            )

    def _own_port(self, process: subprocess.Popen[bytes]) -> int | None:
        """Return the port of its own protocol, which it writes down once it has started."""
        try:
            (ports,) = self._folder.glob(f"*_{process.pid}.ports")
            return int(json.loads(ports.read_bytes())["nats"][0].rpartition(":")[2])
        except (OSError, ValueError):
            return None

    def _configuration(self) -> dict[str, Any]:
        configuration: dict[str, Any] = {
            "server_name": "heavyspot",
            "listen": f"{LOOPBACK}:-1",  # its own protocol can't be switched off
            "ports_file_dir": str(self._folder),
            "max_payload": _MAX_PACKET_BYTES,
            "log_file": str(self._folder / "nats.log"),
            "logfile_size_limit": 5_000_000,
            "logfile_max_num": 2,
            "jetstream": {"store_dir": str(self._folder)},
            "mqtt": {"listen": str(self.endpoint), "ack_wait": "10s", "max_ack_pending": 2048},
        }
        if self.address.password:
            configuration["authorization"] = {
                "users": broker_users(
                    self._access, self.address.password, self._keeper_login["pass"]
                )
            }
        if self._tls:
            files = {"cert_file": self._tls.certificate, "key_file": self._tls.key}
            configuration["mqtt"]["tls"] = {key: str(path.resolve()) for key, path in files.items()}
        return configuration

    def _keep(self) -> None:
        # Linux ties the child to the thread that started it, so this thread does all the starting.
        while not self._stop.is_set():
            for stale in self._folder.glob("*.ports"):
                stale.unlink()
            self._started_s = time.monotonic()
            self.process = process = subprocess.Popen(
                self._command,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                start_new_session=True,  # Ctrl-C reaches the service, which stops it last
                creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),  # so on Windows
                preexec_fn=_die_with_parent(),
            )
            while process.poll() is None and not self._stop.wait(0.1):
                pass
            if not self._stop.is_set():
                log.warning(
                    "the embedded broker ended with code %s; starting it again", process.returncode
                )
                self._stop.wait(1)
                continue
            process.terminate()
            try:
                process.wait(5)
            except subprocess.TimeoutExpired:
                process.kill()
                process.wait()

    def _await_listener(self) -> None:
        deadline = time.monotonic() + _START_S
        while time.monotonic() < deadline and self._keeper.is_alive():
            if self.process and self.process.poll() is not None:
                break
            try:
                socket.create_connection((self.address.host, self.address.port), 1).close()
                return
            except OSError:
                time.sleep(0.02)
        raise HeavyspotError(f"the embedded broker did not start; see {self._folder / 'nats.log'}")


def _is_silent(port: int) -> bool:
    """The system accepts a connection for a frozen server, but only a live one greets it."""
    try:
        with socket.create_connection((LOOPBACK, port), GREETING_S) as link:
            link.recv(4096)
    except OSError as error:
        return isinstance(error, TimeoutError)
    return False


def _executable() -> str:
    places = (sysconfig.get_path("scripts"), str(Path(sys.executable).parent), None)
    for place in places:
        if found := shutil.which("nats-server", path=place):
            return found
    raise HeavyspotError(
        "nats-server is missing: reinstall heavyspot, or join a broker with --broker"
    )


def _die_with_parent() -> Callable[[], object] | None:
    """Even `kill -9` of the service then leaves no broker behind."""
    if sys.platform != "linux":
        return None
    prctl = ctypes.CDLL(None).prctl
    return lambda: prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
