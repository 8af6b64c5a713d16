"""Real databases for tests. Every port is on loopback, and nothing reports its usage."""

import os
import pwd
import shutil
import signal
import subprocess
import tempfile
from contextlib import ExitStack, contextmanager
from pathlib import Path

import httpx

from tests.servers import free_port, process, program, wait_for

_QUIET = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
# One client, since making one costs more than a query. Servers come and go, so it keeps no link.
_HTTP = httpx.Client(timeout=30, trust_env=False, headers={"Connection": "close"})


@contextmanager
def postgres(folder, *, port=None, durable=False):
    """Yield the URL of an empty database. The same folder and port bring the same one back."""
    initdb, server, ready = (
        program(name, package="postgresql") for name in ("initdb", "postgres", "pg_isready")
    )
    port, kept = port or free_port(), Path(folder) / "postgres"
    with ExitStack() as stack:
        cluster, account = kept, {}
        if os.geteuid() == 0:
            # PostgreSQL refuses to run as root, and no other user may enter root's test folder.
            user = pwd.getpwnam("nobody")
            account = {"user": user.pw_uid, "group": user.pw_gid, "extra_groups": [], "cwd": "/"}
            lent = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="heavyspot-")))
            os.chown(lent, user.pw_uid, user.pw_gid)
            cluster = lent / "postgres"
            kept.parent.mkdir(parents=True, exist_ok=True)
            if kept.exists():
                _move(kept, cluster)
            stack.callback(lambda: cluster.exists() and _move(cluster, kept))
        if not cluster.exists():
            flags = ["--no-sync", "--auth=trust", "-U", "heavyspot", "-E", "UTF8", "--locale=C"]
            subprocess.run(
                [initdb, "-D", cluster, *flags], check=True, stdout=subprocess.DEVNULL, **account
            )
        command = [server, "-D", cluster, "-h", "127.0.0.1", "-p", port, "-k", ""]
        command += () if durable else ("-F", "-c", "shared_buffers=16MB")
        with process(command, **account, **_QUIET) as child:

            def accepts():
                assert child.poll() is None, "PostgreSQL ended"
                asked = [ready, "-q", "-h", "127.0.0.1", "-p", str(port), "-U", "heavyspot"]
                return subprocess.run(asked, check=False).returncode == 0

            try:
                wait_for(accepts)
                yield f"postgresql://heavyspot@127.0.0.1:{port}/postgres"
            finally:
                child.send_signal(signal.SIGINT)  # SIGTERM would wait for its clients


def _move(source, target):
    """Unlike shutil.move, this keeps the owner across file systems."""
    subprocess.run([shutil.which("mv"), source, target], check=True)


class Influx:
    """A running InfluxDB 1, seen through its HTTP API."""

    def __init__(self, port):
        self.port, self.url, self.login = port, f"http://127.0.0.1:{port}", None

    def query(self, text, *, database="heavyspot"):
        """Return the first statement's rows, each with its series' tags. Times are in µs."""
        answer = _HTTP.post(
            f"{self.url}/query",
            data={"q": text, "db": database, "epoch": "u"},
            auth=self.login,
        ).json()
        assert "error" not in answer, (answer, text)
        result = answer["results"][0]
        assert "error" not in result, (result, text)
        return [
            {**series.get("tags", {}), **dict(zip(series["columns"], values, strict=True))}
            for series in result.get("series", [])
            for values in series.get("values", [])
        ]


@contextmanager
def influxdb(folder, *, port=None, login=None):
    """Yield Debian's InfluxDB 1, with no database yet. `login` is an admin's name and password."""
    server, home = Influx(port or free_port()), Path(folder) / "influxdb"
    home.mkdir(parents=True, exist_ok=True)
    config = home / "influxdb.conf"
    # Debian's build and the original each have their own name for the reporting switch.
    config.write_text(f"""
reporting-enabled = false
reporting-disabled = true
bind-address = "127.0.0.1:{free_port()}"
[meta]
dir = "{home}/meta"
[data]
dir = "{home}/data"
wal-dir = "{home}/wal"
[monitor]
store-enabled = false
[ifql]
enabled = false
bind-address = "127.0.0.1:{free_port()}"
[http]
bind-address = "127.0.0.1:{server.port}"
auth-enabled = {"true" if login else "false"}
log-enabled = false
""")
    command = [program("influxd", package="influxdb"), "run", "-config", config]
    with process(command, **_QUIET) as child:
        wait_for(lambda: _answers(child, f"{server.url}/ping"))
        server.login = login
        if login:
            server.query(f"CREATE USER {login[0]} WITH PASSWORD '{login[1]}' WITH ALL PRIVILEGES")
        yield server


@contextmanager
def victoria_metrics(folder):
    """Yield the URL of a server that takes InfluxDB 2's write call."""
    address = f"127.0.0.1:{free_port()}"
    command = [
        program("victoria-metrics"),
        f"-httpListenAddr={address}",
        f"-storageDataPath={Path(folder) / 'victoria-metrics'}",
        "-retentionPeriod=100y",
    ]
    with process(command, **_QUIET) as child:
        wait_for(lambda: _answers(child, f"http://{address}/health"))
        yield f"http://{address}"


def _answers(child, url):
    assert child.poll() is None, f"{child.args[0]} ended"
    try:
        return _HTTP.get(url).is_success
    except httpx.TransportError:
        return False
