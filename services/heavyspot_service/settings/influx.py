"""The [influx] table of the settings file."""

import ssl
from pathlib import Path
from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import Field, field_validator, model_validator

from heavyspot.basics.userfile import Positive, Table
from heavyspot_service.access.secret import Secret

Name = Annotated[str, Field(min_length=1)]


class InfluxSettings(Table):
    """Where to mirror. `bucket` is what versions 1 and 3 call a database."""

    url: str
    version: Literal[1, 2, 3] = 2
    bucket: Name = "heavyspot"
    org: Name = "heavyspot"
    token: Secret | None = None
    username: Name | None = None
    password: Secret | None = None
    ca_file: Path | None = None
    max_waiting_mb: Positive = 256

    @field_validator("url")
    @classmethod
    def _plain_address(cls, url: str) -> str:
        url = url.strip().rstrip("/")
        if "@" in url or "?" in url:
            raise ValueError("can't hold credentials or a query; they have keys of their own")
        try:
            parts = urlsplit(url)
            sound = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        except ValueError:
            sound = False
        if not sound or not url.isprintable() or " " in url:
            raise ValueError('must look like "http://host:8086"')
        return url

    @field_validator("ca_file")
    @classmethod
    def _certificate(cls, path: Path) -> Path:
        try:
            ssl.create_default_context(cafile=path)
        except OSError:
            raise ValueError(f"{path} can't be read as PEM certificates") from None
        return path

    @model_validator(mode="after")
    def _fitting_credentials(self) -> Self:
        if self.version == 1 and self.token:
            raise ValueError("version 1 takes username and password, not a token")
        if self.version != 1 and (self.username or self.password):
            raise ValueError("username and password are for version = 1; later ones take a token")
        if bool(self.username) != bool(self.password):
            raise ValueError("give both username and password")
        token = self.token.get_secret_value() if self.token else ""
        if not (token.isascii() and token.isprintable()):
            raise ValueError("token: holds a line break or another character that no token has")
        return self
