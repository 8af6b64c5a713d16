"""A running machine's margin to its whirl threshold, from the result kept in its file."""

from pydantic import BaseModel, ConfigDict

from heavyspot.machine import KeptThreshold, Machine

# The threshold rests on assumed damping, so a speed within a fifth of it is too close.
LEAST_MARGIN = 0.2
_COMPUTE = "run `heavyspot calc foil --machine FILE --save`"


class WhirlMargin(BaseModel):
    """`margin` is threshold / speed - 1. With `at_least`, no whirl was found up to that speed."""

    model_config = ConfigDict(frozen=True)

    threshold_rpm: float
    margin: float
    at_least: bool
    basis: str = "modelled"


def kept_threshold(machine: Machine) -> tuple[KeptThreshold | None, str | None]:
    """Return the threshold if it is current, or else why a machine on foil bearings has none."""
    foil, kept, mass_kg = machine.foil, machine.foil_threshold, machine.rotor.mass_kg
    if foil is None:
        on_foil = any(bearing.type == "foil" for bearing in machine.bearings.values())
        return None, f"describe the bearings in [foil], then {_COMPUTE}" if on_foil else None
    if mass_kg is None:
        return None, f"give rotor.mass_kg, then {_COMPUTE}"
    if kept is None:
        return None, f"the whirl threshold has not been computed; {_COMPUTE}"
    if kept.fingerprint != foil.fingerprint(mass_kg):
        return None, f"the kept whirl threshold is for other [foil] values or mass; {_COMPUTE}"
    return kept, None


def whirl_margin(kept: KeptThreshold, rpm: float) -> tuple[WhirlMargin | None, str | None]:
    """Return the margin at this speed, if one is known, and a warning if one is due."""
    if kept.outcome == "unstable":
        return None, f"the foil bearings should whirl already at {kept.from_rpm:,.0f} rpm"
    if kept.rpm is None and rpm > kept.to_rpm:
        return None, f"whirl was only looked for up to {kept.to_rpm:,.0f} rpm; {_COMPUTE}"
    if rpm < kept.from_rpm:
        return None, (
            f"the foil bearings are only known to be stable from {kept.from_rpm:,.0f} rpm; "
            "slower, their film may not carry the rotor"
        )
    limit_rpm = kept.rpm or kept.to_rpm
    margin = WhirlMargin(
        threshold_rpm=limit_rpm, margin=limit_rpm / rpm - 1, at_least=kept.rpm is None
    )
    if margin.at_least or margin.margin >= LEAST_MARGIN:
        return margin, None
    where = "past" if margin.margin < 0 else f"within {margin.margin:.0%} of"
    return margin, f"{rpm:,.0f} rpm is {where} the computed whirl threshold, {limit_rpm:,.0f} rpm"
