"""A reason why no weight may be advised."""

from typing import Literal

from pydantic import BaseModel, ConfigDict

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
        listed = " or ".join(filter(None, (", ".join(self.causes[:-1]), *self.causes[-1:])))
        causes = f"; the likely cause is {listed}" if listed else ""
        return f"{self.reason}{causes}" + f"; {self.check}" * bool(self.check)
