import pytest

from heavyspot.errors import InputError
from heavyspot.machine.file import load_machine, load_plant

LEAST = "rpm = 1480\n[channels.de]\n"


@pytest.fixture
def load(tmp_path):
    def run(text):
        (path := tmp_path / "fan-7.toml").write_text(text, encoding="utf-8")
        return load_machine(path)

    return run


def test_a_speed_and_a_channel_are_enough(load):
    machine = load(LEAST)
    assert (machine.id, machine.title, machine.sources) == ("fan-7", "fan-7", ["de"])


def test_spelling_is_forgiven(load):
    typed = 'RPM = "1480"\n[Channels.de]\nUnit = "M/S²"\ndirection = " Axial"\n'
    clean = LEAST + 'unit = "m/s2"\ndirection = "axial"\n'
    assert load(typed + "[acquisition]\nSample-Rate-Hz = 1e3") == load(
        clean + "[acquisition]\nsample_rate_hz = 1000"
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "rpm: is missing"),
        (LEAST.replace("1480", "nan"), "rpm: "),
        (LEAST.replace("1480", "true"), "rpm: must be a number"),
        ("RPM = 1\n" + LEAST, "rpm is given twice"),
        ("max_rpm = 1000\n" + LEAST, "max_rpm: 1000 is under rpm"),
        ('id = "other"\n' + LEAST, "id: the file's name"),
        (LEAST + "sorce = 1", "channels.de: unknown key 'sorce'; did you mean 'source'"),
        (LEAST + "source = 0", "channels.de.source: .*from 1"),
        (LEAST + 'unit = "volt"', "channels.de.unit: unknown unit"),
        (LEAST + "scale = 0", "channels.de.scale: can't be 0"),
        (LEAST + 'bearing = "dee"\n[bearings.de]', "channels.de.bearing: .*did you mean 'de'"),
        (LEAST + "[bearings.a]\nposition_mm = 0\n[bearings.b]\nposition_mm = 0", "same position"),
        (
            LEAST + '[[influence]]\nrpm = 1\nchannel = "de"\nplane = "x"\namp = 1\nphase = 0',
            r"influence\[1\].plane: 'x' is not declared",
        ),
    ],
)
def test_a_wrong_file_names_the_key(load, text, message):
    with pytest.raises(InputError, match=f"fan-7.toml: .*{message}"):
        load(text)


def test_a_plant_is_the_visible_machine_files(tmp_path):
    with pytest.raises(InputError, match="heavyspot init"):
        load_plant(tmp_path)
    for name in ("a.toml", "b.TOML", ".a.toml", "~a.toml", "notes.txt"):
        (tmp_path / name).write_text(LEAST)
    assert list(load_plant(tmp_path)) == ["a", "b"]
    (tmp_path / "c.toml").write_text('twin = "d"\n' + LEAST)
    with pytest.raises(InputError, match=r"c\.toml: twin: no machine 'd'"):
        load_plant(tmp_path)
