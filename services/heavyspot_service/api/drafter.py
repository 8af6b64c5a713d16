"""The process that drafts a machine file from one upload, and measures its first reading."""

import json
import pickle
import re
import sys
import tomllib
from pathlib import Path
from typing import Any

from heavyspot.basics.userfile import validate
from heavyspot.errors import HeavyspotError
from heavyspot.machine import Acquisition, machine_from
from heavyspot_edge.sources.recording import split_spec
from heavyspot_edge.starter import draft_machine_file
from heavyspot_edge.whole_record import measure_recording
from heavyspot_service.plant.changes import Change, with_changes

# The command's errors name its flags, and here the user has a form.
_FIELDS = {
    "give --sample-rate-hz": "give the sample rate",
    "and --rpm": "and the speed",
    " with --rpm": "",
}


def answer(recording: str, name: str, asked: dict[str, Any]) -> dict[str, str]:
    """Return the file's text and the reading, or why there are none."""
    path = Path(f"{asked['id']}.toml")
    try:
        given = validate(Acquisition, {"sample_rate_hz": asked["sample_rate_hz"]}, where=name)
        starter = draft_machine_file(recording, rpm=asked["rpm"], given=given)
        made = f"by `heavyspot init` from {split_spec(recording)[0].name}"
        text = starter.text.replace(made, f"from {re.sub(r'[^ -~]', '?', name)}", 1)
        if asked["unit"]:
            unscaled = [key for key, one in starter.machine.channels.items() if not one.calibrated]
            keys = {"calibrated": None, "unit": asked["unit"], "scale": asked["scale"]}
            changes = [
                Change(path=("channels", channel, key), value=value)
                for channel in unscaled
                for key, value in keys.items()
            ]
            text = with_changes(text.encode(), path, changes).decode()
        reading = measure_recording(machine_from(tomllib.loads(text), path), recording).reading
    except HeavyspotError as error:
        why = str(error)
        for flag, field in _FIELDS.items():
            why = why.replace(flag, field)
        return {"error": why}
    return {"text": text, "reading": reading.to_json()}


if __name__ == "__main__":
    json.dump(answer(*pickle.load(sys.stdin.buffer)), sys.stdout)
