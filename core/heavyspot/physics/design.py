"""What a machine's own physics says of a speed. Worked out once, so that asking costs little."""

from heavyspot.machine import Machine
from heavyspot.physics.foil.margin import WhirlMargin, kept_threshold, whirl_margin
from heavyspot.physics.rotor_dynamics import machine_dynamics


class Design:
    """The machine file's supports and foil bearings."""

    def __init__(self, machine: Machine) -> None:
        self._dynamics = machine_dynamics(machine)
        self._threshold, self._no_threshold = kept_threshold(machine)
        self.resonances_rpm = (
            [rpm for _, rpm in self._dynamics.resonances] if self._dynamics else []
        )

    def warnings(self, rpm: float) -> list[str]:
        """Return what is wrong with running at this speed, the gravest first."""
        whirl = whirl_margin(self._threshold, rpm)[1] if self._threshold else None
        return [*([whirl] if whirl else []), *self.trim_warnings(rpm)]

    def trim_warnings(self, rpm: float) -> list[str]:
        """Return why weights may not do at this speed what they should."""
        if self._dynamics is None:
            return []
        bending = self._dynamics.bending_warning(rpm)
        return [*self._dynamics.warnings(rpm), *([bending] if bending else [])]

    def whirl(self, rpm: float) -> tuple[WhirlMargin | None, str | None]:
        """Return the margin to whirl, or why a machine on foil bearings has none."""
        if self._threshold is None:
            return None, self._no_threshold
        margin, warning = whirl_margin(self._threshold, rpm)
        return margin, None if margin else warning
