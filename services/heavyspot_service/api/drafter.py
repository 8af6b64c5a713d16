"""The process that drafts a machine file from one upload, and measures its first reading."""

import gc
import json
import pickle
import re
import sys
import tomllib
from base64 import b64encode
from pathlib import Path
from typing import Any

from heavyspot.basics.userfile import validate
from heavyspot.errors import HeavyspotError
from heavyspot.machine import Acquisition, machine_from
from heavyspot.waveform import pack
from heavyspot_edge.reporting.waveforms import waveform_of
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
    """Return the file's text, the reading and its waveform, or why there are none."""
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
        machine = machine_from(tomllib.loads(text), path)
        whole = measure_recording(machine, recording)
    except HeavyspotError as error:
        why = str(error)
        for flag, field in _FIELDS.items():
            why = why.replace(flag, field)
        return {"error": why}
    waveform = b64encode(pack(waveform_of(machine, whole.reading, whole.block, "upload")))
    return {"text": text, "reading": whole.reading.to_json(), "waveform": waveform.decode()}


if __name__ == "__main__":
    json.dump(answer(*pickle.load(sys.stdin.buffer)), sys.stdout)
    gc.freeze()  # or Python searches every imported object for garbage as it ends
