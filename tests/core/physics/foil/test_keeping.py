import pytest

from heavyspot import InputError, load_machine
from heavyspot.machine.foil import KeptThreshold
from heavyspot.physics.foil.keeping import keep_threshold
from heavyspot.physics.foil.margin import kept_threshold, whirl_margin

BLOWER = """name = "Gebläse 2"  # by the door
rpm = 36000
[rotor]
mass_kg = 2
[channels.x]
unit = "um"
[foil]
radius_mm = 25
length_mm = 50
clearance_um = 20
stiffness_n_m3 = 5e9
"""


def kept_for(machine, rpm=50_000, outcome="found"):
    fingerprint = machine.foil.fingerprint(machine.rotor.mass_kg)
    return KeptThreshold(
        outcome=outcome, rpm=rpm, from_rpm=9000, to_rpm=144_000, fingerprint=fingerprint
    )


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("end", ["\n", "\r\n"])
def test_keeping_a_threshold_twice_changes_nothing_else(tmp_path, encoding, end):
    path, before = tmp_path / "blower.toml", BLOWER.replace("\n", end).encode(encoding)
    path.write_bytes(before)
    path.chmod(0o640)
    keep_threshold(path, kept_for(load_machine(path)))
    later = f"{end}# mine{end}[bearings.de]{end}type = 'foil'{end}"
    path.write_bytes((path.read_bytes().decode(encoding) + later).encode(encoding))
    keep_threshold(path, kept_for(load_machine(path), 51_000))
    assert path.read_bytes().startswith(before)
    assert path.read_bytes().decode(encoding).endswith(later)
    assert kept_threshold(load_machine(path))[0].rpm == 51_000
    assert path.stat().st_mode & 0o777 == 0o640
    assert list(tmp_path.iterdir()) == [path]


def test_a_table_written_another_way_is_left_alone(tmp_path):
    path = tmp_path / "blower.toml"
    text = 'foil_threshold = {outcome="stable", from_rpm=1, to_rpm=2, fingerprint=""}\n' + BLOWER
    path.write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=r"by hand.*rpm = 50000"):
        keep_threshold(path, kept_for(load_machine(path)))
    assert path.read_text(encoding="utf-8") == text


@pytest.mark.parametrize(
    ("old", "new", "stale"),
    [
        ("clearance_um = 20", "clearance_um = 22", True),
        ("mass_kg = 2", "mass_kg = 2.5", True),
        ("clearance_um = 20", "clearance_um = 20.0\nleaves = 3", False),
        ("rpm = 36000", "rpm = 40000", False),
    ],
)
def test_a_threshold_is_stale_once_its_inputs_change(tmp_path, old, new, stale):
    path = tmp_path / "blower.toml"
    path.write_text(BLOWER, encoding="utf-8")
    keep_threshold(path, kept_for(load_machine(path)))
    path.write_text(path.read_text(encoding="utf-8").replace(old, new), encoding="utf-8")
    kept, reason = kept_threshold(load_machine(path))
    assert (kept is None, "for other [foil] values" in (reason or "")) == (stale, stale)


def test_a_search_that_found_nothing_gives_a_least_margin_only_within_its_range():
    kept = KeptThreshold(outcome="stable", from_rpm=10_000, to_rpm=60_000, fingerprint="")
    margin, warning = whirl_margin(kept, 40_000)
    assert (margin.margin, margin.at_least, warning) == (0.5, True, None)
    assert whirl_margin(kept, 61_000)[0] is None
    assert whirl_margin(kept, 9000)[0] is None
