"""Weights that made the machine worse come off before any other goes on."""

from collections.abc import Iterator, Sequence

from heavyspot.assessment.objection import Objection
from heavyspot.assessment.wording import plane_weights_words
from heavyspot.events import Balanced, Event


def backfired_weights(events: Sequence[Event]) -> Iterator[Objection]:
    """Yield an objection to countering the last weights, if they backfired."""
    balancings = [event for event in events if isinstance(event, Balanced)]
    if balancings and balancings[-1].backfired:
        added = [weight for weight in balancings[-1].weights if not weight.remove]
        yield Objection(
            test="fault",
            reason="the weights last recorded made the machine rougher, against the prediction",
            causes=("a wrong angle", "a wrong plane", "wrong coefficients"),
            check=f"take off {plane_weights_words(added)}, and record that; or correct the record",
        )
