"""The one gate for every weight: what must be true if the cause is unbalance."""

from collections.abc import Iterator
from typing import Literal

from pydantic import BaseModel, ConfigDict

from heavyspot.assessment.findings import Diagnosis
from heavyspot.diagnosis import BESIDE_A_TRIM, DOUBT, UNKNOWN

Test = Literal["fault", "steadiness", "pattern", "harmonics", "chain", "speed"]


class Objection(BaseModel):
    """A test that the readings fail, the likely causes, and the check that would settle it."""

    model_config = ConfigDict(frozen=True)

    test: Test
    reason: str
    causes: tuple[str, ...] = ()
    check: str = ""

    @property
    def of_coefficients(self) -> bool:
        """Whether it doubts only the stored coefficients, which trial runs would measure anew."""
        return self.test in ("chain", "speed")

    @property
    def words(self) -> str:
        """All of it, as the rest of a sentence."""
        causes = f", as from {' or '.join(self.causes)}" if self.causes else ""
        return f"{self.reason}{causes}" + f"; {self.check}" * bool(self.check)


def other_faults(diagnosis: Diagnosis) -> Iterator[Objection]:
    """What stands forbids a trim, and so does what the latest reading shows."""
    standing = (*diagnosis.faults, *diagnosis.symptoms)
    latest = (
        found
        for found in diagnosis.latest.found.values()
        if found.key not in {f.key for f in standing}
    )
    for found in (*standing, *latest):
        if found.fault in BESIDE_A_TRIM or (
            found.fault == UNKNOWN and found.kind not in (DOUBT, "impacts")
        ):
            continue
        if found.fault == UNKNOWN:
            yield Objection(test="fault", reason=found.evidence[0])
        elif found in standing:
            yield Objection(
                test="fault",
                reason=f"weights can't cure the {found.fault} fault",
                check="repair it first",
            )
        else:
            reason = f"the latest reading shows a {found.fault} fault, which weights can't cure"
            yield Objection(test="fault", reason=reason)
