import pytest

from heavyspot.basics.userfile import MAX_FILE_BYTES, read_toml
from heavyspot.errors import InputError


@pytest.fixture
def path(tmp_path):
    return tmp_path / "fan.toml"


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r", "\r\r\n"])
def test_encodings_and_line_ends(path, encoding, end):
    path.write_bytes(f'name = "Lüfter"{end}rpm\u00a0= 1480{end}\x1a'.encode(encoding))
    assert read_toml(path) == {"name": "Lüfter", "rpm": 1480}


def test_one_stray_byte_garbles_no_other_line(path, caplog):
    path.write_bytes('\ufeffname = "Lüfter"\n'.encode() + b"# 20 \xb0C\n")
    assert read_toml(path) == {"name": "Lüfter"}
    assert "line 2 is not UTF-8" in caplog.text


@pytest.mark.parametrize(
    ("line", "fix"),
    [
        ("rpm = 1480,5", "decimal point"),
        ("name = \u201cFan\u201d", "straight quotes"),
        ("calibrated = True", "lower case"),
        ("mass_kg = 120 kg", "leave the unit out"),
        ("grade = G6.3", "in quotes"),
        ('source = "C:\\data"', "backslash"),
        ("Cooling fan", "key = value"),
    ],
)
def test_a_slip_names_its_line_and_fix(path, line, fix):
    path.write_text(f"# fan\n{line}\n", encoding="utf-8")
    with pytest.raises(InputError, match=f"fan.toml: .*line 2.*{fix}"):
        read_toml(path)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("#" * (MAX_FILE_BYTES + 1), "over the limit"),
        ("a = " + "[" * 5000, "nested too deeply"),
        ("a." * 5000 + "a = 1", "nested too deeply"),
    ],
    ids=["size", "arrays", "keys"],
)
def test_limits(path, text, cause):
    path.write_text(text)
    with pytest.raises(InputError, match=cause):
        read_toml(path)


def test_a_missing_file_is_named(path):
    with pytest.raises(InputError, match=r"fan\.toml: No such file"):
        read_toml(path)
