"""The service's settings file. Every part of it is optional."""

from pathlib import Path
from typing import Annotated
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field

from heavyspot.basics.userfile import AnyCase, Table, read_toml, validate
from heavyspot_service.access.settings import AccessSettings, TlsSettings
from heavyspot_service.settings.alerts import AlertSettings
from heavyspot_service.settings.disk import DiskSettings
from heavyspot_service.settings.health import HealthSettings
from heavyspot_service.settings.influx import InfluxSettings
from heavyspot_service.settings.retention import RetentionSettings
from heavyspot_service.settings.units import Units
from heavyspot_service.settings.waveforms import WaveformSettings

MOST_JUDGES = 16


def _origin(url: str) -> str:
    parts = urlsplit(url)
    if parts.scheme not in ("http", "https") or not parts.hostname or parts.path.strip("/"):
        raise ValueError('must be a scheme and a host, like "https://monitor.plant.example:8470"')
    return url


class Settings(Table):
    """`url` is the console's address as people reach it, for links.

    `units` are those that the console shows until its reader chooses. `judges` is the number
    of processes that assess the machines.
    """

    url: Annotated[str, AfterValidator(_origin)] | None = None
    units: Annotated[Units, AnyCase] = "metric"
    judges: Annotated[int, Field(ge=1, le=MOST_JUDGES)] | None = None
    access: AccessSettings = AccessSettings()
    tls: TlsSettings | None = None
    alerts: AlertSettings = AlertSettings()
    health: HealthSettings = HealthSettings()
    influx: InfluxSettings | None = None
    waveforms: WaveformSettings = WaveformSettings()
    disk: DiskSettings = DiskSettings()
    retention: RetentionSettings | None = None


def load_settings(path: Path | None) -> Settings:
    """Read a settings file; without one, the defaults apply."""
    if path is None:
        return Settings()
    return validate(Settings, read_toml(path, secret=True), where=path, secret=True)
