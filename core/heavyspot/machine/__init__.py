"""The machine file, and each of its tables."""

from heavyspot.machine.assembly import Assembly, AssemblyFile, Stage
from heavyspot.machine.bearings import BearingOrders, catalogue_geometry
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
from heavyspot.machine.severity import DEFAULT_GROUP, GROUPS_MM_S, SIGNIFICANT_SHARE
from heavyspot.machine.slips import machine_slips
from heavyspot.machine.supports import BEST_PLANES, Mounted, Size, Supports

__all__ = [
    "BEST_PLANES", "DEFAULT_GROUP", "GRADE_STEP", "GROUPS_MM_S", "MACHINE_TYPES_MM_S",
    "MAX_CHANNELS", "ROD_SHARE", "SIGNIFICANT_SHARE", "Acquisition", "Assembly", "AssemblyFile",
    "Bearing", "BearingOrders", "Channel", "DriveLine", "Engine", "Foil", "Influence",
    "KeptThreshold", "Length", "Machine", "Mounted", "Outcome", "Rotor", "Rpm", "Share", "Size",
    "SliderCrank", "Source", "Stage", "Supports", "Window", "catalogue_geometry", "gost_class",
    "grade_mm_s", "grade_name", "journal_factor", "load_machine", "load_plant", "machine_slips",
    "plant_files",
]  # fmt: skip
