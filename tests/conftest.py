import gc
import json
import os
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import settings

from heavyspot_service.cli.main import main

settings.register_profile("seeded", derandomize=True, max_examples=40, deadline=None, database=None)
settings.load_profile("seeded")
# A worker holds every module and test, and each search for garbage would visit them all.
gc.set_threshold(100_000)


@pytest.fixture(scope="session")
def data():
    """The folder of public recordings, which the project may not redistribute."""
    default = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("HEAVYSPOT_DATA", default))
    if not folder.is_dir():
        pytest.skip("the public recordings are absent: set HEAVYSPOT_DATA to their folder")
    return folder


@dataclass
class Outcome:
    code: int
    out: str
    err: str

    def json(self):
        assert self.code == 0, self.err
        return json.loads(self.out)


@pytest.fixture
def cli(capsys):
    """Run the heavyspot command in this process."""

    def run(*args):
        with pytest.raises(SystemExit) as stop:
            main([str(arg) for arg in args])
        return Outcome(stop.value.code, *capsys.readouterr())

    return run


@pytest.fixture(autouse=True)
def own_state_folder(tmp_path_factory, monkeypatch):
    """Keep agents' default spools out of the user's home."""
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path_factory.getbasetemp() / "state"))


def pytest_collection_modifyitems(items):
    """Start with the files that run servers and a browser, so that no worker ends on one alone."""
    items.sort(key=lambda item: not item.nodeid.startswith(("tests/services", "tests/release")))
