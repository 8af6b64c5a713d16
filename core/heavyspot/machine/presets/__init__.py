"""Presets: `[device]` tables for known sensors. A plant's own `presets` folder comes first."""

import re
from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any

from heavyspot.basics.userfile import key_name, read_toml, suggest
from heavyspot.errors import InputError
from heavyspot.machine.device_value import PLACES, long_form

FOLDER = "presets"
_BUILT_IN = Path(__file__).parent
_NAME = re.compile(r"\w[\w.-]{0,63}")
_ASK = "?"  # a template's mark for what only the user can know
_DEEPEST = 8


def preset_files(plant: Path | None = None) -> dict[str, Path]:
    """Return the presets by name."""
    own = own_presets(plant) if plant else []
    return {path.stem: path for path in (*sorted(_BUILT_IN.glob("*.toml")), *own)}


def own_presets(plant: Path) -> list[Path]:
    """Return the files in a plant's own folder of presets."""
    return sorted(path for path in (plant / FOLDER).glob("*.toml") if _NAME.fullmatch(path.stem))


def preset_file(name: object, plant: Path | None = None) -> Path:
    """Return the file of a preset."""
    files, wanted = preset_files(plant), str(name).strip()
    if path := files.get(wanted) or files.get(wanted.lower()):
        return path
    raise InputError(f"preset: there is none named {wanted[:64]!r}; {suggest(wanted, files)}")


def with_preset(device: Mapping[str, Any], plant: Path | None) -> dict[str, Any]:
    """Return a device's table laid over its preset's. `false` takes a preset's table out."""
    if "preset" not in device:
        return dict(device)
    path = preset_file(device["preset"], plant)
    preset = dict(_built_in(path) if path.parent == _BUILT_IN else _read(path))
    speed = long_form(device.get("speed"))
    if isinstance(speed, Mapping) and {key_name(key) for key in speed} & {*PLACES, "byte"}:
        preset.pop("speed", None)  # another place shares nothing with the sensor's own speed
    merged = _merged(preset, device, depth=0)
    if asked := [key for key, value in merged.items() if value == _ASK]:
        raise InputError(
            f"{asked[0]}: the preset {path.stem!r} needs it; "
            f"`heavyspot probe --preset {path.stem}` says more"
        )
    return merged


def _read(path: Path) -> dict[str, Any]:
    tables = {key_name(key): value for key, value in read_toml(path).items()}
    if set(tables) != {"device"} or not isinstance(tables["device"], dict):
        raise InputError(f"{path}: a preset is one [device] table, and nothing else")
    return {key_name(key): value for key, value in tables["device"].items()}


_built_in = lru_cache(maxsize=64)(_read)


def _merged(preset: Mapping[str, Any], own: Mapping[str, Any], *, depth: int) -> dict[str, Any]:
    merged, spelt = dict(preset), {key_name(key): key for key in preset}
    for own_key, value in own.items():
        key = spelt.get(key_name(own_key), own_key)
        under, over = preset.get(key), long_form(value)
        if isinstance(under, Mapping) and value is False:
            merged.pop(key, None)
        elif isinstance(under, Mapping) and isinstance(over, Mapping) and depth < _DEEPEST:
            merged[key] = _merged(under, over, depth=depth + 1)
        else:
            merged[key] = value
    return merged
