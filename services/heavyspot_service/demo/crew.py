"""What the demo's crew really leaves on the rotor, which need not be what it records."""

from heavyspot.basics.vectors import polar
from heavyspot.events import total_gmm
from heavyspot_service.jobs.fitting import Fitting

_FACTORS = {"triple": 3, "half": 0.5, "turned": polar(1, 120)}


def really_on(fitting: Fitting, was_on: dict[str, complex]) -> dict[str, complex]:
    """Return a job's g·mm in each plane after a stop, given what was really on before it."""
    planes, slip = fitting.planes, fitting.slip
    before, after = (total_gmm(weights, planes) for weights in (fitting.before, fitting.after))
    # A crew that is told to take all its weights off finds them, wherever they are.
    some_stay = any(weight in fitting.after for weight in fitting.before)
    added = [after[plane] - some_stay * before[plane] for plane in planes]
    if slip == "mirrored":
        added = [gmm.conjugate() for gmm in added]
    elif slip == "plane":
        added.reverse()
    stays, factor = some_stay or slip == "left-on", _FACTORS.get(slip or "", 1)
    return {
        plane: stays * was_on.get(plane, 0j) + factor * gmm
        for plane, gmm in zip(planes, added, strict=True)
    }
