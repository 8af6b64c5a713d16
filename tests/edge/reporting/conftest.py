import pytest

from heavyspot.history import stagger


@pytest.fixture
def whole_ticks(monkeypatch):
    """Start each machine's ticks on the minute, so that a test can name the seconds."""
    monkeypatch.setattr(stagger, "_share", lambda _: 0.0)
