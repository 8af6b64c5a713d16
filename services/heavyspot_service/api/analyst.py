"""The process that analyses one upload: the service's request in, JSON out."""

import gc
import logging
import pickle
import sys
from base64 import b64encode
from logging.handlers import BufferingHandler
from typing import Any

from pydantic_core import to_json

from heavyspot.errors import HeavyspotError
from heavyspot.machine import Machine
from heavyspot.waveform import pack
from heavyspot_edge.reporting.waveforms import waveform_of
from heavyspot_service.assessor.analysis import analyse
from heavyspot_service.pages.quantities import shown_in
from heavyspot_service.pages.report_plots import machine_plots
from heavyspot_service.settings.units import Units


def answer(machine: Machine, recording: str, units: Units) -> dict[str, Any]:
    """Return the analysis with its plots and the readers' warnings, or why there is none."""
    heard = BufferingHandler(capacity=1000)
    logging.getLogger().addHandler(heard)
    try:
        analysis = analyse(machine, recording)
    except HeavyspotError as error:
        return {"error": str(error)}
    waveform = waveform_of(machine, analysis.reading, analysis.block, "upload")
    with shown_in(units):
        plots = machine_plots(analysis)
    return {
        "data": analysis.to_data(),
        "plots": plots,
        "waveform": b64encode(pack(waveform)).decode(),
        "warnings": list(dict.fromkeys(record.getMessage() for record in heard.buffer)),
    }


if __name__ == "__main__":
    result = answer(*pickle.load(sys.stdin.buffer))
    sys.stdout.buffer.write(to_json(result, inf_nan_mode="null"))
    gc.freeze()  # or Python searches every imported object for garbage as it ends
