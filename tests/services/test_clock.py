"""When a heartbeat counts as stalled."""

from types import SimpleNamespace

import pytest

from heavyspot_service import clock


@pytest.fixture
def time(monkeypatch):
    own = SimpleNamespace(s=1000.0, monotonic=lambda: own.s)
    monkeypatch.setattr(clock, "time", own)
    return own


def test_silence_counts_from_when_the_next_beat_was_due(time):
    heartbeat = clock.Heartbeat(60)
    heartbeat.beat(next_in_s=3600)
    time.s += 3659
    assert heartbeat.stall is None
    time.s += 2
    assert heartbeat.stall == "has not moved for over 60 s"
    heartbeat.beat()
    assert heartbeat.stall is None


@pytest.mark.parametrize(
    ("tries", "stall"),
    [
        ("ffff", None),
        ("fffff", "keeps failing: locked"),
        ("fffsffff", None),
        ("f.......", None),  # one failure, and then a long turn that beats as it goes
        ("f.....ff", None),
    ],
)
def test_only_lasting_failure_is_a_stall(time, tries, stall):
    heartbeat = clock.Heartbeat(60)
    for outcome in tries:
        time.s += 16
        heartbeat.beat()
        if outcome == "f":
            heartbeat.fail("locked")
        elif outcome == "s":
            heartbeat.succeed()
    assert heartbeat.stall == stall
