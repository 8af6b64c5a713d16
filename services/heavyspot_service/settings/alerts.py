"""The [alerts] table of the settings file."""

import re
from typing import TYPE_CHECKING, Annotated, Literal, get_args

from pydantic import Field, SecretStr, field_validator

from heavyspot.basics.userfile import AnyCase, Count, NonNegative, Table
from heavyspot_service.access.secret import Secret

if TYPE_CHECKING:
    from apprise import NotifyBase

Severity = Literal["info", "warning", "critical"]
RANK: dict[Severity, int] = {name: rank for rank, name in enumerate(get_args(Severity))}
Seconds = Annotated[NonNegative, Field(le=30 * 86_400)]


class Target(Table):
    """Where messages go. `severity` is the least that it gets; no `areas` means all."""

    url: Secret
    areas: tuple[str, ...] = ()
    severity: Annotated[Severity, AnyCase] = "info"

    @field_validator("url")
    @classmethod
    def _usable(cls, url: SecretStr) -> SecretStr:
        plugin_for(url)
        return url

    @field_validator("areas", mode="before")
    @classmethod
    def _one_or_many(cls, areas: object) -> object:
        return (areas,) if isinstance(areas, str) else areas

    def wants(self, area: str | None, severity: Severity) -> bool:
        """Return whether it gets an alert. What concerns the whole plant has no area."""
        mine = area is None or not self.areas or area.casefold() in map(str.casefold, self.areas)
        return mine and RANK[severity] >= RANK[self.severity]


class AlertSettings(Table):
    """How long a condition must last, how far ahead to warn, and whom to tell."""

    lead_days: Annotated[NonNegative, Field(le=366)] = 30
    persist_readings: Annotated[Count, Field(le=12)] = 3
    persist_s: Seconds = 60
    clear_s: Seconds = 900
    idle_job_s: Seconds = 86_400
    targets: Annotated[dict[str, Target], Field(max_length=50)] = {}

    @field_validator("targets", mode="before")
    @classmethod
    def _named_tables(cls, targets: object) -> object:
        # Checked here because the usual error quotes the value, which may hold a password.
        if not isinstance(targets, dict):
            raise ValueError("give each target a table of its own: [alerts.targets.NAME]")
        if not all(re.fullmatch(r"[\w-]{1,64}", name) for name in targets):
            raise ValueError("a target's name is up to 64 letters, digits, - and _")
        return targets


def plugin_for(url: SecretStr) -> "NotifyBase":
    """Return apprise's sender for a URL, or raise ValueError without quoting it."""
    import logging

    from apprise import Apprise, AppriseAsset

    # Its log lines can quote tokens and servers' answers.
    logging.getLogger("apprise").propagate = False
    logging.getLogger("apprise").setLevel(logging.DEBUG)  # where it gives a mail server's answer
    asset = AppriseAsset(app_id="heavyspot", app_desc="heavyspot", image_url_mask="")
    plugin = Apprise.instantiate(url.get_secret_value(), asset=asset)
    if plugin is None:
        raise ValueError(
            "is no complete apprise URL; write it as mailtos://user:password@host?to=address, "
            "slack://..., workflows://... (Teams) or jsons://host/path (a webhook)"
        )
    return plugin
