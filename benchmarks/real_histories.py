"""Real histories, replayed beside a plain rule: python -m benchmarks.real_histories

The plain rule fires when a level or a kurtosis is over the mean plus five standard deviations of
the first readings, three times running. The exit code is 1 if a target is missed.
"""

import sys
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from itertools import groupby

import numpy as np

from benchmarks.recordings import DATA
from heavyspot import Machine
from heavyspot.machine import load_machine
from heavyspot_service.alerts.replay import Replayed, replay
from heavyspot_service.assessor.analysis import analyse
from heavyspot_service.upkeep.hints import Hints
from heavyspot_service.upkeep.source import Account
from heavyspot_service.upkeep.trial import trial_readings

CASES = DATA.parent / "cases"
HOUR = timedelta(hours=1)
NO_SHAFT_FAULT = ("healthy", "undetermined", "stopped", "bearing")
IMS_ONSET = datetime(2004, 2, 16, 4, 22, tzinfo=UTC)
IMS_HEALTHY_UNTIL = datetime(2004, 2, 16, 3, tzinfo=UTC)
DRYER_JUMP = datetime(2020, 10, 21, 16, 30, tzinfo=UTC)

IMS = Machine(
    rpm=2000,
    bearings={
        f"b{n}": {"orders": {"bpfo": 7.0921, "bpfi": 8.9079, "bsf": 4.1975, "ftf": 0.4433}}
        for n in range(1, 5)
    },
    channels={
        f"c{n}": {"source": n, "unit": "g", "scale": 80, "bearing": f"b{n}"} for n in range(1, 5)
    },
)
FEMTO = Machine(
    rpm=1800,
    bearings={"b": {"geometry": {"elements": 13, "element_mm": 3.5, "pitch_mm": 25.6}}},
    channels={
        way: {"source": n, "unit": "g", "scale": 65.536, "bearing": "b", "direction": way}
        for n, way in ((1, "horizontal"), (2, "vertical"))
    },
)
DRYER = Machine(id="dryer", rpm=1500, channels={"x": {"unit": "g"}, "z": {"unit": "g"}})


@dataclass(frozen=True)
class Target:
    what: str
    ours: str
    met: bool
    plain: str = ""


@dataclass
class Run:
    readings: list
    replayed: Replayed

    @classmethod
    def of(cls, path, machine, **hints):
        hints = Hints(machine=machine.id, zone=UTC, trial=True, **hints)
        readings = list(trial_readings(path, machine, hints, Account(), lambda share: None))
        return cls(readings, replay(machine, readings))

    @property
    def verdicts(self):
        return [one.verdict for one in self.replayed.assessments]

    def raised(self):
        return [change.alert for change in self.replayed.changes if change.action == "raised"]

    def plain_rule(self, learning):
        """Return, for each reading, whether the plain rule stands."""
        names = ("overall", "broadband_g", "kurtosis")
        rows = [
            [getattr(channel, name) for channel in one.channels.values() for name in names]
            for one in self.readings
        ]
        width = max(map(len, rows))
        values = np.array([row if len(row) == width else [None] * width for row in rows], float)
        first = np.ma.masked_invalid(values[:learning])
        over = (values > (first.mean(axis=0) + 5 * first.std(axis=0)).filled(np.inf)).any(axis=1)
        return np.convolve(over, np.ones(3))[: len(over)] == 3


def changes(states):
    return sum(1 for _ in groupby(states)) - 1


def hours(span):
    return f"{span / HOUR:.1f} h"


def ims():
    run = Run.of(DATA / "ims-run-to-failure" / "records", IMS)
    seen, times = run.replayed.assessments, [one.time for one in run.readings]
    well = [at for at, time in enumerate(times) if at >= 12 and time < IMS_HEALTHY_UNTIL]
    plain = run.plain_rule(learning=len(times) // 4)
    fired = times[int(plain.argmax())]
    early = sum(alert.raised_at < IMS_HEALTHY_UNTIL for alert in run.raised())
    yield Target("alerts before the onset (0)", f"{early}", not early, f"{changes(plain[well])}")
    share = np.mean([seen[at].verdict != "healthy" for at in well])
    words = f"{share:.1%}", share <= 0.02, f"{plain[well].mean():.1%}"
    yield Target("not healthy before the onset (2 %)", *words)
    blamed = [{(f.fault, f.where) for f in (one.last_running or one).findings} for one in seen]
    first = next(at for at, found in enumerate(blamed) if ("bearing-outer", "b1") in found)
    late = times[first] - IMS_ONSET
    words = hours(late), late <= 8 * HOUR, f"fires at {hours(fired - IMS_ONSET)}; names nothing"
    yield Target("outer race of bearing 1 named after the onset (8 h)", *words)
    lapses = sum(("bearing-outer", "b1") not in found for found in blamed[first:])
    yield Target(
        "later readings without it (0)", f"{lapses}", not lapses, f"{(~plain[first:]).sum()}"
    )
    others = {where for found in blamed for _, where in found} - {"b1"}
    yield Target("other places blamed (0)", f"{len(others)}", not others)
    ahead = times[-1] - next(one.time for one in seen if one.urgency == "act")
    yield Target("`act` before the end (10 h)", hours(ahead), ahead >= 10 * HOUR)
    count = changes(run.verdicts)
    yield Target("changes of verdict (6)", f"{count}", count <= 6, f"{changes(plain)}")
    yield Target("last verdict (`stopped`)", run.verdicts[-1], run.verdicts[-1] == "stopped")


def femto():
    run = Run.of(DATA / "femto-bearing-life" / "records", FEMTO)
    seen, plain = run.replayed.assessments, run.plain_rule(learning=len(run.readings) // 4)
    named = {found.fault for one in seen for found in one.findings}
    shaft = {fault for fault in named if not fault.startswith(NO_SHAFT_FAULT)}
    yield Target("shaft faults named (0)", f"{len(shaft)}", not shaft)
    count = changes(run.verdicts)
    yield Target("changes of verdict (4)", f"{count}", count <= 4, f"{changes(plain)}")
    since = next(at for at in range(len(seen)) if "healthy" not in run.verdicts[at:])
    ahead, plainly = (seen[-1].time - seen[at].time for at in (since, int(plain.argmax())))
    words = f"`{run.verdicts[-1]}`; not healthy for the last {hours(ahead)}"
    yield Target("the failure is seen", words, ahead > 0 * HOUR, f"fires {hours(plainly)} ahead")


def dryer():
    run = Run.of(DATA / "plant-levels" / "dryer_3_fan_1_2020.csv", DRYER, rpm_per_hz=30)
    times = [one.time for one in run.readings]
    jump = next(at for at, time in enumerate(times) if time >= DRYER_JUMP)
    plain, raised = run.plain_rule(learning=jump), [alert.raised_at for alert in run.raised()]
    rises = np.flatnonzero(np.diff(plain, prepend=False) & plain)
    before, after = (sum((time < DRYER_JUMP) == side for time in raised) for side in (True, False))
    yield Target("alerts before the failure (1)", f"{before}", before <= 1, f"{sum(rises < jump)}")
    taken = times.index(raised[before]) - jump + 1
    words = f"{taken}", taken <= 3, f"{rises[rises >= jump][0] - jump + 1}"
    yield Target("readings until an alert (3)", *words)
    yield Target("alerts from then on (no stream)", f"{after}", after <= 3, f"{sum(rises >= jump)}")
    causes = {found.fault for one in run.replayed.assessments for found in one.findings}
    wrong = causes & {"unbalance", "resonance"}
    yield Target("`unbalance` or `resonance` named (0)", f"{len(wrong)}", not wrong)


def signals():
    folder = CASES / "signals"
    for name, right in (
        ("belt-unbalanced", ["unbalance"]),
        ("motor-smashed-bearing", ["bearing"]),
        ("motor-1x-grown", ["unbalance", "undetermined"]),
        ("motor-other-speed", ["unbalance", "undetermined"]),
    ):
        healthy = folder / f"{name.partition('-')[0]}-healthy.wav"
        done = analyse(
            load_machine(folder / "machine.toml"), folder / f"{name}.wav", baseline=healthy
        )
        verdict = done.assessment.verdict
        words = f"`{verdict}` at {done.reading.rpm:,.0f} rpm"
        yield Target(f"{name} ({' or '.join(right)})", words, verdict in right)


def duties():
    def case(name):
        path = CASES / "histories" / f"{name}.jsonl"
        return Run.of(path, load_machine(path.with_suffix(".toml")))

    run = case("variable-speed-over-limit")
    held = set(run.verdicts[run.verdicts.index("unbalance") :])
    count = sum(alert.kind != "forecast" for alert in run.raised())
    words = f"{', '.join(held)}; {count} alert", held == {"unbalance"} and count == 1
    yield Target("variable speed (unbalance at every speed; 1 alert)", *words)
    run = case("better-rotor-fitted")
    count = sum(alert.severity != "info" for alert in run.raised())
    words = f"{', '.join(set(run.verdicts))}; {count} warnings"
    yield Target(
        "better rotor (healthy)", words, set(run.verdicts) <= {"healthy", "stopped"} and not count
    )
    date = case("standby-pump").replayed.assessments[-1].forecast.limit_at
    near = abs(date - datetime(2026, 7, 13, tzinfo=UTC)) < timedelta(days=14)
    yield Target("standby pump (2026-07-13, within two weeks)", f"{date:%Y-%m-%d}", near)


HISTORIES = {"IMS test 2": ims, "FEMTO bearing 1-1": femto, "dryer fan": dryer}
SYNTHETIC = {"signals": signals, "duties": duties}


def main():
    if not DATA.is_dir():
        sys.exit("The public recordings are absent: set HEAVYSPOT_DATA.")
    print("| history | measure (target) | heavyspot | plain rule |\n|---|---|---|---|")
    missed = False
    for name, targets in (HISTORIES | (SYNTHETIC if CASES.is_dir() else {})).items():
        for one in targets():
            missed |= not one.met
            print(f"| {name} | {one.what} | {one.ours}{' MISSED' * (not one.met)} | {one.plain} |")
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
