"""The machine file, and each of its tables."""

from heavyspot.machine.alarms import Alarm
from heavyspot.machine.assembly import Assembly, AssemblyFile, Stage
from heavyspot.machine.bearings import (
    BUILT_IN_BEARINGS,
    BearingGeometry,
    BearingOrders,
    catalogue_geometry,
)
from heavyspot.machine.device import AMPLITUDES, Device, DeviceChannel
from heavyspot.machine.device_link import Link, Url
from heavyspot.machine.device_value import (
    EACH,
    MAX_SAMPLES,
    TYPE_BYTES,
    WORD_ORDERS,
    Check,
    Step,
    Value,
    path_steps,
)
from heavyspot.machine.drive import DriveLine
from heavyspot.machine.engine import ROD_SHARE, Engine, Length, SliderCrank
from heavyspot.machine.file import (
    MAX_CHANNELS,
    Acquisition,
    Bearing,
    Channel,
    Influence,
    Machine,
    Rotor,
    Rpm,
    Share,
    Source,
    Window,
    load_machine,
    load_plant,
    machine_from,
    plant_files,
)
from heavyspot.machine.foil import Foil, KeptThreshold, Outcome
from heavyspot.machine.grades import (
    GRADE_STEP,
    MACHINE_TYPES_MM_S,
    gost_class,
    grade_mm_s,
    grade_name,
    journal_factor,
)
from heavyspot.machine.presets import own_presets, preset_file, preset_files
from heavyspot.machine.severity import DEFAULT_GROUP, GROUPS_MM_S, SIGNIFICANT_SHARE
from heavyspot.machine.slips import machine_slips
from heavyspot.machine.supports import BEST_PLANES, Mounted, Size, Supports

__all__ = [
    "AMPLITUDES", "BEST_PLANES", "BUILT_IN_BEARINGS", "DEFAULT_GROUP", "EACH", "GRADE_STEP",
    "GROUPS_MM_S", "MACHINE_TYPES_MM_S", "MAX_CHANNELS", "MAX_SAMPLES", "ROD_SHARE",
    "SIGNIFICANT_SHARE", "TYPE_BYTES", "WORD_ORDERS", "Acquisition", "Alarm", "Assembly",
    "AssemblyFile", "Bearing", "BearingGeometry", "BearingOrders", "Channel", "Check", "Device",
    "DeviceChannel", "DriveLine", "Engine", "Foil", "Influence", "KeptThreshold", "Length", "Link",
    "Machine", "Mounted", "Outcome", "Rotor", "Rpm", "Share", "Size", "SliderCrank", "Source",
    "Stage", "Step", "Supports", "Url", "Value", "Window", "catalogue_geometry", "gost_class",
    "grade_mm_s", "grade_name", "journal_factor", "load_machine", "load_plant", "machine_from",
    "machine_slips", "own_presets", "path_steps", "plant_files", "preset_file", "preset_files",
]  # fmt: skip
