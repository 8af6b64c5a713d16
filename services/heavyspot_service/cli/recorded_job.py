"""A balancing job whose runs are recordings, measured as the machine file describes."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from heavyspot.assessment import FAULT_NAMES, assess
from heavyspot.balancing.contradiction import contradiction
from heavyspot.balancing.job import GRAMS_PER, MAX_RUNS, Job
from heavyspot.balancing.solution import Solution, job_slips
from heavyspot.basics.planes import Plane
from heavyspot.basics.userfile import suggest, validate
from heavyspot.errors import InputError
from heavyspot.history import Point, points_of
from heavyspot.machine import Machine, machine_slips
from heavyspot.reading import Reading
from heavyspot.unbalance import Influences, Unknown
from heavyspot_edge.dsp.speed import SpeedMemory
from heavyspot_edge.whole_record import measure_recording
from heavyspot_service.cli.progress import progress_of

_OTHER_SPEED = 0.1  # the response then differs by a third, which is all that a trial changes
_FOUR_RUNS = 4


@dataclass(frozen=True)
class RecordedJob:
    """`measured` holds each recording's name, speed and channels, in the runs' order."""

    job: Job
    measured: list[tuple[str, float, list[Point]]]
    warnings: list[str]
    doubts: list[str]  # reasons to fit nothing yet
    size_raised: bool  # the machine file has its own question on the rotor's size, or its answer

    def with_warnings(self, solution: Solution) -> Solution:
        """Return the job's solution, with what the machine file and the recordings add."""
        asked = job_slips(self.job) if self.size_raised else []
        own = (warning for warning in solution.warnings if warning not in asked)
        return solution.model_copy(update={"warnings": (*self.doubts, *self.warnings, *own)})


def job_table(recordings: Sequence[str], trials: Sequence[str], machine: Machine) -> dict[str, Any]:
    """Return the job that the command line describes: the first run, then each trial."""
    if len(recordings) < 2:
        raise InputError(
            "give the recording of the rotor as found, and then one for each trial; "
            "`heavyspot analyze` gives a trim from one recording and known coefficients"
        )
    if len(trials) != len(recordings) - 1:
        raise InputError(
            f"{len(recordings)} recordings need --trial {len(recordings) - 1} time(s), not "
            f"{len(trials)}: one for each run after the first, like --trial left=10@0"
        )
    runs: list[dict[str, Any]] = [{"recording": recordings[0]}]
    for recording, trial in zip(recordings[1:], trials, strict=True):
        runs.append({"recording": recording, "weights": _trial_weights(trial, machine)})
    return {"runs": runs}


def _trial_weights(trial: str, machine: Machine) -> dict[str, list[str]]:
    weights: dict[str, list[str]] = {}
    for part in [] if trial.strip().lower() == "none" else trial.split("+"):
        plane, _, weight = (text.strip() for text in part.rpartition("="))
        if not plane and len(machine.planes) > 1:
            example = f"{next(iter(machine.planes))}={weight[:40]}"
            raise InputError(f"--trial: say which plane the weight was in, like {example}")
        weights.setdefault(plane or next(iter(machine.planes), "rotor"), []).append(weight)
    return weights


def recorded_job(
    table: Mapping[str, Any], machine: Machine, *, folder: Path, where: object
) -> RecordedJob:
    """Return the job with each run's `recording` measured. Paths count from `folder`."""
    runs = _runs(table, where)
    specs = [str(run.pop("recording")) for run in runs]
    planes = _planes(table, runs, machine, where)
    memory, readings = SpeedMemory(), []
    for spec in specs:
        with progress_of(spec) as progress:
            whole = measure_recording(machine, str(folder / spec), progress=progress, memory=memory)
        readings.append(whole.reading)
    _check_speeds(specs, readings, several=bool(table.get("speeds_rpm")))
    points = [{p.name: p for p in points_of(machine, reading, {})} for reading in readings]
    names, warnings = _sound_channels(machine, specs, readings)
    unphased = [n for n, run in enumerate(points) if not all(run[name].phased for name in names)]
    method = table.get("method", "four-run" if unphased else "least-squares")
    four_run = "four" in str(method).lower()
    if unphased and not (four_run and len(runs) >= _FOUR_RUNS and len(planes) == 1):
        raise _no_phase(machine, specs[unphased[0]], readings[unphased[0]])
    for run, reading, found in zip(runs, readings, points, strict=True):
        x1 = {name: complex(found[name].x1) for name in names}
        run["rpm"] = reading.rpm
        if four_run:
            run["amplitudes"] = {name: abs(vector) for name, vector in x1.items()}
        else:
            run["readings"] = x1
    given = _subtable(table, "points", where)
    settings = {name: _settings(points[0][name], phased=not four_run) for name in names}
    for name in given.keys() - (machine.channels.keys() - set(names)):
        settings[name] = settings.get(name, {}) | _subtable(given, name, where)
    job = validate(
        Job,
        {"name": machine.name, **table, "method": method}
        | {"planes": planes, "points": settings, "runs": runs},
        where=where,
    )
    if job.phase == "lead":
        raise InputError(f"{where}: phase: recordings are measured as lags; remove this key")
    mass_kg = job.rotor_mass_kg or machine.rotor.mass_kg
    measured = [
        (spec, reading.rpm_or(machine.rpm), [found[name] for name in names])
        for spec, reading, found in zip(specs, readings, points, strict=True)
    ]
    slips = machine_slips(machine, measured_rpm=None if unphased else readings[0].rpm)
    return RecordedJob(
        job.model_copy(update={"rotor_mass_kg": mass_kg}),
        measured,
        [*(slip.question for slip in slips), *warnings, *_other_faults(machine, readings[0])],
        doubts=[] if four_run else [*_against_the_file(machine, job)],
        size_raised="size" in (*machine.confirmed, *(slip.topic for slip in slips)),
    )


def _against_the_file(machine: Machine, job: Job) -> Iterator[str]:
    """Yield where the trials contradict the machine file's coefficients, at any of its speeds."""
    planes = list(job.planes)
    radii_mm = np.array([plane.radius_mm or 0 for plane in job.planes.values()])
    for indices in dict.fromkeys(tuple(runs) for _, runs in job.point_runs().values()):
        runs = [job.runs[index] for index in indices]
        try:
            known = Influences(machine).trusted(runs[0].rpm or machine.rpm)
        except Unknown:
            continue
        rows = [row for row, name in enumerate(known.channels) if name in runs[0].readings]
        if not (rows and radii_mm.all() and set(planes) <= set(known.planes)):
            continue
        places = np.ix_(rows, [known.planes.index(name) for name in planes])
        gmm = job.grams * radii_mm * [[run.total(name) for name in planes] for run in runs]
        if words := contradiction(
            known.matrix[places],
            known.sigma[places],
            weights=(gmm - gmm[0]).conj() if job.mirrored else gmm - gmm[0],
            vectors=np.array([[run.readings[known.channels[row]] for row in rows] for run in runs]),
        ):
            yield (
                "fit nothing yet: the trials contradict the machine file's [[influence]] at "
                f"{known.rpm:.0f} rpm, as {words}. Check each trial's mass, angle and plane, the "
                "recordings' order and the tach mark. These weights hold only if the trials are "
                "right and the file is out of date"
            )


def _subtable(table: Mapping[str, Any], key: str, where: object) -> dict[str, Any]:
    if not isinstance(found := table.get(key, {}), Mapping):
        raise InputError(f"{where}: {key[:60]}: should be a table of keys and values")
    return dict(found)


def _runs(table: Mapping[str, Any], where: object) -> list[dict[str, Any]]:
    listed = table.get("runs")
    if not isinstance(listed, list) or not 0 < len(listed) <= MAX_RUNS:
        raise InputError(f"{where}: runs: give up to {MAX_RUNS}, each starting with [[runs]]")
    runs = []
    for number, run in enumerate(listed, start=1):
        keys = {k.strip().lower(): v for k, v in run.items()} if isinstance(run, Mapping) else {}
        if not isinstance(keys.get("recording"), str) or {"readings", "amplitudes"} & {*keys}:
            raise InputError(
                f'{where}: runs[{number}]: with a machine file, give recording = "FILE" '
                "and no readings"
            )
        runs.append(keys)
    return runs


def _planes(
    table: Mapping[str, Any], runs: Sequence[Mapping[str, Any]], machine: Machine, where: object
) -> dict[str, Any]:
    """Return the planes that were tried, as the job file or else the machine file has them."""
    planes = _subtable(table, "planes", where)
    grams = GRAMS_PER.get(str(table.get("mass_unit", "g")).strip().lower(), 1.0)
    for name in (name for run in runs for name in _subtable(run, "weights", where)):
        if name not in planes and machine.planes and name not in machine.planes:
            raise InputError(
                f"{where}: the machine file has no plane {name[:60]!r}; "
                + suggest(name, machine.planes)
            )
        if not planes.get(name):
            plane = machine.planes.get(name, Plane())
            fitted = tuple(weight / grams for weight in plane.fitted)
            planes[name] = plane.model_copy(update={"fitted": fitted})
    if not planes:
        raise InputError(f"{where}: no run has a trial weight; give each trial run its weights")
    return planes


def _settings(point: Point, *, phased: bool) -> dict[str, Any]:
    unit = point.unit if point.calibrated else f"uncalibrated {point.unit}"
    return {"unit": unit, "runout": point.channel.runout or 0j if phased else 0j}


def _check_speeds(specs: Sequence[str], readings: Sequence[Reading], *, several: bool) -> None:
    first_rpm = readings[0].rpm_or(0)
    for spec, reading in zip(specs, readings, strict=True):
        if not reading.steady:
            raise InputError(f"{spec}: a run needs a steady speed, and this is: {reading.state}")
        if reading.speed.source == "nominal":
            raise InputError(f"{spec}: the shaft's speed does not show in it, so neither does 1X")
        if not several and abs(reading.rpm_or(0) / first_rpm - 1) > _OTHER_SPEED:
            raise InputError(
                f"{spec}: ran at {reading.rpm:.0f} rpm, and the first run at {first_rpm:.0f}; "
                "repeat it at that speed, or list both in a job file's speeds_rpm"
            )


def _sound_channels(
    machine: Machine, specs: Sequence[str], readings: Sequence[Reading]
) -> tuple[list[str], list[str]]:
    """Return the channels that are sound in every run, and why the others are left out."""
    flawed = {
        name: f"sensor {name} is left out, since in {spec} it is flagged: {', '.join(sent.quality)}"
        for spec, reading in zip(specs, readings, strict=True)
        for name, sent in reading.channels.items()
        if sent.quality
    }
    names = [name for name in machine.channels if name not in flawed]
    if not names:
        raise InputError(f"no sensor is sound in every run: {next(iter(flawed.values()))}")
    return names, list(flawed.values())


def _no_phase(machine: Machine, spec: str, reading: Reading) -> InputError:
    why = reading.speed.tach_problem if machine.acquisition.tach else "acquisition.tach is not set"
    return InputError(
        f"{spec}: has no phase ({why or 'the tach gives none'}); without phase, balance one "
        "plane from four runs: as found, and with one trial weight at three spread angles"
    )


def _other_faults(machine: Machine, first: Reading) -> list[str]:
    return [
        f"the first run has signs of {FAULT_NAMES.get(found.fault, found.fault)}, "
        f"which no weight cures: {found.evidence[0]}"
        for found in assess(machine, [first], baseline=[]).findings
        if found.fault not in ("unbalance", "sensor")
    ]
