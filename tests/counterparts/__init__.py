"""Other people's programs that play devices on loopback. `make counterparts` installs Node's."""

import ctypes.util
import json
import os
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest

from tests.servers import process, program

_HERE = Path(__file__).parent


class Counterpart:
    """Calling `counterpart.name(...)` gives it that order, and returns its answer."""

    def __init__(self, child):
        self.child = child
        self._answer()

    def __getattr__(self, name):
        def order(*values):
            print(json.dumps([name, *values]), file=self.child.stdin, flush=True)
            return self._answer()

        return order

    def _answer(self):
        for line in self.child.stdout:
            if line.startswith("ANSWER "):
                return json.loads(line.removeprefix("ANSWER "))
        raise AssertionError("the counterpart has ended")


def need(present, reason):
    """Without a counterpart, a user's run skips and CI fails."""
    if not present:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


@contextmanager
def _running(command, **options):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with process(command, **pipes, **options) as child:
        yield Counterpart(child)


def version(package):
    """Return the version of an npm package that is installed here."""
    manifest = _HERE / "node_modules" / package / "package.json"
    need(manifest.is_file(), f"the npm package {package} is absent: `make counterparts`")
    return json.loads(manifest.read_text("utf-8"))["version"]


def node(script, *arguments, home=None):
    """Run one of the scripts here."""
    need((_HERE / "node_modules").is_dir(), "the npm counterparts are absent: `make counterparts`")
    environment = {"PATH": os.environ["PATH"]} | ({"HOME": str(home)} if home else {})
    command = [program("node", package="nodejs"), _HERE / f"{script}.js", *arguments]
    return _running(command, env=environment)


def rtu_unit(link, unit, start, values):
    """Run a serial unit behind the path `link`."""
    need(ctypes.util.find_library("modbus"), "libmodbus is absent (Debian package libmodbus5)")
    return _running([sys.executable, _HERE / "rtu.py", link, unit, start, *values])
