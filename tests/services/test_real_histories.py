"""The public histories meet their targets when they are replayed."""

import pytest

from benchmarks.real_histories import HISTORIES


@pytest.mark.parametrize("name", HISTORIES)
def test_targets_are_met(data, name):
    targets = list(HISTORIES[name]())
    assert len(targets) >= 3
    assert [(one.what, one.ours) for one in targets if not one.met] == []
