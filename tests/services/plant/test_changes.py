"""Edits that keep a file's comments, whichever way it was saved."""

import tomllib
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from heavyspot.errors import InputError
from heavyspot_service.plant.changes import Change, with_changes

TEXT = """\
# Fan 7, as surveyed in März
RPM = 1480  # from the plate

# The drive end
[bearings.DE]
position_mm = 0
# model = "6205"

# An old note

# The far end
[bearings.nde]  # replaced once
position_mm = 900

# Stops
[[maintenance]]
start = 2026-05-01T06:00:00Z

# Sensors
[channels.h]
unit = "g"

# The end
"""


def edited(*changes, content=None):
    listed = [Change(path=path, value=value) for path, value in changes]
    return with_changes(content or TEXT.encode(), Path("fan.toml"), listed)


def test_a_changed_value_alters_nothing_else():
    assert edited() == TEXT.encode()
    assert edited((("rpm",), 990)).decode() == TEXT.replace("1480", "990")


def test_new_keys_and_tables_go_before_the_remarks_on_the_next():
    text = edited(
        (("name",), "Fan"),
        (("bearings", "nde", "orders", "bpfo"), 3.5),
        (("bearings", "mid", "position_mm"), 450),
        (("rotor", "mass_kg"), 120),
    ).decode()
    assert 'name = "Fan"\n\n# The drive end\n[bearings.DE]' in text
    assert "orders = {bpfo = 3.5}\n\n[bearings.mid]\nposition_mm = 450\n\n# Stops\n[[" in text
    assert text.endswith('unit = "g"\n\n[rotor]\nmass_kg = 120\n\n# The end\n')


def test_a_removed_table_takes_only_its_own_remarks():
    text = edited((("bearings", "nde"), None), (("maintenance", 0), None)).decode()
    assert "maintenance" not in text
    assert '# model = "6205"\n\n# An old note\n\n# Sensors\n[channels.h]' in text


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le"])
def test_a_windows_file_stays_one(encoding):
    windows = TEXT.replace("\n", "\r\n")
    after = edited((("rpm",), 990), content=windows.encode(encoding))
    assert after == windows.replace("1480", "990").encode(encoding)


@pytest.mark.parametrize(
    "text",
    [
        "rpm = 1\nchannels = { h = { unit = 'g' } }\nalarms = [{ channel = 'h' }]",
        "rpm = 1\nchannels.h.unit = 'g'\nalarms = []",
        "rpm = 1\n[channels.h]\nunit = 'g'\n[rotor]\n[channels.v]\n[[alarms]]\nchannel = 'h'",
    ],
)
def test_other_layouts_take_the_same_changes(text):
    at = len(tomllib.loads(text)["alarms"])
    changes = [(("channels", "h", "unit"), "mil"), (("channels", "a b.c"), {"scale": 2})]
    after = edited(*changes, (("alarms", at), {"limit_g": 1}), content=text.encode())
    data = tomllib.loads(after.decode())
    assert (data["channels"]["h"], data["channels"]["a b.c"]) == ({"unit": "mil"}, {"scale": 2})
    assert (data["rpm"], data["alarms"][at]) == (1, {"limit_g": 1})


@given(st.text(max_size=30))
def test_a_users_text_stays_text(name):
    try:
        after = edited((("name",), name))
    except InputError:
        return
    assert tomllib.loads(after.decode()) == {**tomllib.loads(TEXT), "name": name}


@pytest.mark.parametrize("path", [("rpm", "x"), ("maintenance", 5, "name"), ("channels", 0)])
def test_a_place_that_cannot_be_is_refused(path):
    with pytest.raises(InputError, match="no such place"):
        edited((path, 1))
