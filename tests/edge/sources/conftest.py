from dataclasses import dataclass
from datetime import datetime

import numpy as np
import pytest

from heavyspot.errors import InputError
from heavyspot.machine.file import Machine
from heavyspot_edge.sources.recording import open_recording


@dataclass
class Read:
    samples: np.ndarray
    tach: np.ndarray | None
    rate_hz: float
    started: datetime | None


@pytest.fixture(scope="session")
def machine():
    """Make a machine with a channel for each source."""

    def make(*sources, unit=None, **acquisition):
        channels = {f"c{at}": {"source": source, "unit": unit} for at, source in enumerate(sources)}
        return Machine(rpm=1500, acquisition=acquisition, channels=channels)

    return make


@pytest.fixture(scope="session")
def read(machine):
    """Read a whole recording."""

    def run(spec, *sources, **keys):
        with open_recording(spec, machine(*sources, **keys)) as recording:
            (block,) = recording.blocks(float("inf"))
            return Read(block.samples, block.tach, block.sample_rate_hz, recording.started)

    return run


@pytest.fixture(scope="session")
def refusal(read):
    """Return the message with which a recording is refused. It must name the file."""

    def run(spec, *sources, **keys):
        with pytest.raises(InputError) as error:
            read(spec, *sources, **keys)
        assert str(spec).partition(".mat:")[0] in str(error.value)
        return str(error.value)

    return run


@pytest.fixture
def rows():
    """Three series, long enough to be read in several pieces."""
    return np.random.default_rng(7).uniform(-0.9, 0.9, (3, 40_000))
