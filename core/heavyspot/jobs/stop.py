"""What a job says once a run has gone wrong."""

from heavyspot.assessment import sentence
from heavyspot.jobs.record import FieldJob
from heavyspot.jobs.slips import Slip
from heavyspot.jobs.steps import Next, advice_for
from heavyspot.jobs.watch import MOVED, movement

_EVERYTHING = "every weight that this job has put on, trials too"


def stop(job: FieldJob, reason: str, slips: tuple[Slip, ...] = ()) -> Next:
    """Return the step that leads back to the rotor as found, unless a slip is owned to."""
    if not job.on_rotor:
        return _bare(job, slips)
    if not slips:
        way_out = f"Take off {_EVERYTHING}"
    else:
        count = "One slip" if len(slips) == 1 else f"Any of {len(slips)} slips"
        likeliest = ", most likely this" * (len(slips) > 1)
        way_out = (
            f"{count} would explain every run{likeliest}: {slips[0].words}. "
            "Look at the rotor and ask the crew. If that is what happened, correct the record. "
            f"If not, take off {_EVERYTHING}"
        )
    return Next(
        "stop",
        f"Stop and lock out the machine. {sentence(reason)} {way_out}, record that, and run the "
        "machine to check that it is as found.",
        advice_for(job.on_rotor, ()),
        slips=slips,
    )


def _bare(job: FieldJob, slips: tuple[Slip, ...]) -> Next:
    runs = job.observations
    share, sure = movement(runs[0].measurement, runs[-1].measurement)
    if share < 1.5 * MOVED or not sure:
        return Next("done", "The rotor is as it was found.")
    return Next(
        "stop",
        f"With none of this job's weights recorded, run {len(runs)} still differs from run 1 by "
        f"{share:.0%}. Look for a weight that is still on, in every plane, and then measure the "
        "run again. If there is none, the machine or a sensor has changed: abandon the job, and "
        "find out why before any more weights go on.",
        slips=slips,
    )
