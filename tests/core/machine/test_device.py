"""The [device] table, its presets, and the channels that they bring."""

import re
from pathlib import Path

import pytest

from heavyspot import InputError, load_machine
from heavyspot.machine import preset_files

BANNER = 'url = "modbus://192.0.2.5"\npreset = "banner-qm30vt2"\n'
MQTT = 'url = "mqtt://192.0.2.7"\ntopic = "a"\n'


@pytest.fixture
def load(tmp_path):
    def written(device):
        (tmp_path / "fan.toml").write_text(f"rpm = 1480\n[Device]\n{device}")
        return load_machine(tmp_path / "fan.toml")

    return written


@pytest.mark.parametrize("name", preset_files())
def test_each_preset_brings_channels_with_units(load, name):
    polled = "address =" in preset_files()[name].read_text()
    link = 'url = "modbus-rtu:///dev/ttyUSB0"\nfirst_address = 0\n' if polled else MQTT
    machine = load(f'{link}preset = "{name}"')
    assert machine.channels
    assert all(channel.unit for channel in machine.channels.values())


def test_a_file_adds_to_a_preset_changes_it_and_takes_from_it(load):
    machine = load(
        BANNER + "Unit-ID = 4\nchannels.x.overall.scale = 0.002\nchannels.x.kurtosis = false\n"
        '[channels.de-h]\nsource = "x"\ndirection = "horizontal"'
    )
    (device,) = machine.device
    level = device.mapping()["channels.x.overall"]
    assert (device.unit_id, level.address, level.scale, level.unit) == (4, 5205, 0.002, "mm/s rms")
    assert "channels.x.kurtosis" not in device.mapping()
    assert machine.fed_by(device) == {"z": "z", "x": "de-h"}
    assert list(load(BANNER + "channels.z = false").channels) == ["x"]
    assert load(BANNER).device[0].mapping()["channels.x.overall"].scale == 0.001


def test_a_drive_replaces_a_sensors_own_speed_and_shares_none_of_its_layout(load):
    speed = 'speed = { url = "modbus://192.0.2.9", address = 3 }'
    (device,) = load(f'{MQTT}preset = "ncd"\nword_order = "DCBA"\n{speed}').device
    link, value = device.speed_elsewhere()
    assert (link.target.port, value.path, value.source) == (502, (), "drive")
    assert (value.word_order, "speed" in device.mapping()) == ("ABCD", False)


def test_a_sound_cards_inputs_are_the_channels_sources(load):
    machine = load(
        'url = "audio:hw:1"\n[acquisition]\ntach = 1\n[channels.a]\n[channels.b]\nsource = 2'
    )
    assert [value.input for value in machine.device[0].mapping().values()] == [1, 3, 2]


@pytest.mark.parametrize(
    ("device", "words"),
    [
        ('url = "mqtt://me:hunter2@192.0.2.7"\npreset = "ncd"', "holds no user name or password"),
        (MQTT + 'preset = "ncd"\npassword = "hunter2"', "HEAVYSPOT_DEVICE_GATEWAY_PASSWORD"),
        ('url = "http://192.0.2.7"\npreset = "ncd"', "url: must look like"),
        ('preset = "ncd"', "url: is missing"),
        ('url = "mqtt://192.0.2.7"\npreset = "ncd"', "topic: is missing"),
        ('url = "mqtt://192.0.2.7"\npreset = "ncd"\ntopic = "a/#/b"', "# only for the last"),
        ('url = "sparkplug://192.0.2.7"\npreset = "ncd"', "GROUP/NODE"),
        (MQTT, "name a preset"),
        (MQTT + 'preset = "baner-qm30vt2"', "did you mean 'banner-qm30vt2'"),
        (MQTT + 'preset = "../fan"', "there is none named"),
        (MQTT + 'preset = "banner-qm30vt2"', "found by path"),
        (BANNER + "evry_s = 3", "did you mean 'every_s'"),
        (BANNER + '[channels.x]\nunit = "um"', "the device sends mm/s"),
        (BANNER + "channels.x.overall.address = 65000", "past the last address"),
        (BANNER + "channels.x.x1_phase = 3", "x1_phase needs x1"),
        (BANNER + "channels.y.overall = 3", "overall needs a unit"),
        (BANNER + 'channels.x.overall.unit = "mm/s"', "rms, pk or pp"),
        (BANNER + "speed = { address = 1, range = [0, 5000] }", "needs full_scale_counts"),
        ('url = "modbus://192.0.2.5"\npreset = "bently-3500"', "first_address: the preset"),
        (MQTT + 'channels.a.waveform = "w"', "a waveform needs its rate"),
        (MQTT + 'channels.a.broadband_g = "a[b"', "is no path"),
        pytest.param(BANNER + "speed" + ".scale_by" * 100 + " = 1", "too deeply", id="deep"),
    ],
)
def test_a_mistake_is_named(load, device, words):
    with pytest.raises(InputError, match=r"fan\.toml") as error:
        load(device)
    assert words in str(error.value)
    assert "hunter2" not in str(error.value)


def test_two_devices_need_names(tmp_path):
    (tmp_path / "fan.toml").write_text("rpm = 1480\n" + f"[[device]]\n{BANNER}" * 2)
    with pytest.raises(InputError, match="give each device a name"):
        load_machine(tmp_path / "fan.toml")


def test_the_manuals_examples_are_whole_files(tmp_path):
    manual = (Path(__file__).parents[3] / "docs/devices.md").read_text()
    for example in re.findall(r"(?s)```toml\n(.*?)```", manual):
        (tmp_path / "fan.toml").write_text(example)
        assert load_machine(tmp_path / "fan.toml").device
    assert [name for name in preset_files() if f"| `{name}` |" not in manual] == []
