"""Balance quality grades: by value, by machine type (ISO 1940-1) or by class (GOST 22061-76)."""

import re

from heavyspot.basics.planes import G_PER_OZ, KG_PER_LB, MM_PER_IN
from heavyspot.basics.userfile import suggest
from heavyspot.basics.vectors import rad_s
from heavyspot.errors import InputError

# Each class's upper bound, from class 0. Its lower bound is a step under that.
GOST_CLASSES_MM_S = (0.16, 0.4, 1, 2.5, 6.3, 16, 40, 100, 250, 630, 1600, 4000, 10_000)
GRADE_STEP = 2.5
_FINEST_MM_S = 0.01
# W/N oz·in, with W in lb and N in rpm, goes with mass over speed as a grade's limit does.
_W_OVER_N_MM_S = G_PER_OZ * MM_PER_IN / KG_PER_LB * rad_s(1) / 1000
_METRIC_4W_N = "6350"  # the same limit in g·mm, with W in kg

_TYPES_BY_GRADE = {
    0.4: "gyroscope, precision spindle",
    1.0: "grinder drive",
    2.5: "compressor, gas turbine, steam turbine, machine tool drive, textile machine, large motor",
    6.3: "fan, pump, gear, centrifuge, paper machine, turbocharger, water turbine, "
    "aircraft turbine, small motor, slow motor, general machinery",
    16.0: "crusher, farm machine, drive shaft, balanced crank drive on rigid mounts",
    40.0: "car wheel, balanced crank drive on elastic mounts",
    100.0: "vehicle engine",
    250.0: "unbalanced crank drive on rigid mounts",
    630.0: "unbalanced crank drive on elastic mounts",
    1600.0: "balanced marine diesel",
    4000.0: "unbalanced marine diesel",
}
MACHINE_TYPES_MM_S = {
    name: grade for grade, names in _TYPES_BY_GRADE.items() for name in names.split(", ")
}
_AMBIGUOUS = {
    "motor": '"large motor" (shaft height 80 mm or more, above 950 rpm), "small motor" '
    'or "slow motor"',
    "turbine": '"gas turbine", "steam turbine", "water turbine" or "aircraft turbine"',
}


def grade_mm_s(grade: str | float) -> float:
    """Return the value of a grade, a machine type, a GOST class or a limit such as 4W/N.

    >>> grade_mm_s("G6.3"), grade_mm_s("Steam turbines"), grade_mm_s("class 4")
    (6.3, 2.5, 6.3)
    """
    text = str(grade)[:100].strip().lower()
    if number := re.fullmatch(r"g?\s*(\d+(?:[.,]\d*)?|[.,]\d+)\s*(?:mm/s)?", text):
        if re.fullmatch(r"[1-9]\d?,\d{3}", number[1]):
            raise InputError(f"the comma in {grade!r} could mark decimals or thousands; drop it")
        value = float(number[1].replace(",", "."))
        if not _FINEST_MM_S <= value <= GOST_CLASSES_MM_S[-1]:
            raise InputError(f'{grade!r} is outside G0.01 to G10000; a usual grade is "G6.3"')
        return value
    if journal := re.fullmatch(r"(?:u\w* ?= ?)?([1-9]\d?|6350) ?[*x]? ?w ?/ ?n", text):
        return _W_OVER_N_MM_S * (4 if journal[1] == _METRIC_4W_N else int(journal[1]))
    name = " ".join(re.split(r"[\s_-]+", text))
    if gost := re.fullmatch(r"(?:gost ?(?:class ?)?|class ?)(\d+)", name):
        if int(gost[1]) >= len(GOST_CLASSES_MM_S):
            raise InputError(f"{grade!r} is not a GOST class; they run from 0 to 12")
        return float(GOST_CLASSES_MM_S[int(gost[1])])
    for spelling in (name, name.removesuffix("s")):
        if spelling in MACHINE_TYPES_MM_S:
            return MACHINE_TYPES_MM_S[spelling]
        if spelling in _AMBIGUOUS:
            raise InputError(f"{grade!r} has several grades; write {_AMBIGUOUS[spelling]}")
    hint = suggest(name, MACHINE_TYPES_MM_S)
    raise InputError(
        f'{str(grade)[:40]!r} is not a grade; write it like "G6.3", "class 4", "4W/N" or "fan"'
        + (f"; {hint}" if hint.endswith("?") else "")
    )


def journal_factor(grade_mm_s: float | None) -> int | None:
    """Return the 4 of a limit that was given as 4W/N, and None for any other grade."""
    factor = (grade_mm_s or 0) / _W_OVER_N_MM_S
    return round(factor) if factor >= 0.5 and abs(factor - round(factor)) < 1e-9 else None


def grade_name(grade: float) -> str:
    """Return a grade as it is written.

    >>> grade_name(grade_mm_s("fan")), grade_name(grade_mm_s("4 W/N"))
    ('G6.3', '4W/N')
    """
    return f"{factor}W/N" if (factor := journal_factor(grade)) else f"G{grade:g}"


def gost_class(grade_mm_s: float) -> int | None:
    """Return the GOST 22061-76 class whose range holds this grade, if one does.

    >>> gost_class(6.3), gost_class(4), gost_class(0.01)
    (4, 4, None)
    """
    if grade_mm_s < GOST_CLASSES_MM_S[0] / GRADE_STEP:
        return None
    return next((n for n, upper in enumerate(GOST_CLASSES_MM_S) if grade_mm_s <= upper), None)
