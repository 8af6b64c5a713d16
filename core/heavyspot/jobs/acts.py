"""Who did what in a job."""

from collections.abc import Sequence

from pydantic import AwareDatetime

from heavyspot.events import Fact, Name

OPENED, ABANDONED = "opened the job", "abandoned the job"
FITTED = "recorded the weights"


class Act(Fact):
    """`what` follows the name, as in "opened the job". An act without a name is not kept."""

    time: AwareDatetime
    by: Name
    what: str


def who(acts: Sequence[Act], what: str) -> str:
    """Return the name of the last one to do this, if it is known."""
    return next((act.by for act in reversed(acts) if act.what.startswith(what)), "")
