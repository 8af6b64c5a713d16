"""Tokens for HTTP, passwords for the embedded broker, and the certificate for both."""

import ssl
from pathlib import Path
from typing import Annotated, Self

from pydantic import AfterValidator, SecretStr, model_validator

from heavyspot.basics.userfile import Table
from heavyspot.topics import check_id
from heavyspot_service.access.secret import Secret

# Too long to guess, so a wrong try needs no lock-out, which would lock out the right user too.
MIN_SECRET_LENGTH = 16


def _long(secret: SecretStr) -> SecretStr:
    text = secret.get_secret_value()
    if len(text) < MIN_SECRET_LENGTH or not (text.isascii() and text.isprintable()) or " " in text:
        raise ValueError(
            f"needs {MIN_SECRET_LENGTH} or more ASCII characters without blanks; "
            "`openssl rand -hex 24` makes one"
        )
    return secret


Strong = Annotated[Secret, AfterValidator(_long)]


class AccessSettings(Table):
    """`agents` are by machine id, which is also the user name. `readers` get assessments.

    `plant_agents` read the devices of many machines, so they may publish for any. `feed_keys`
    open the calendar feed alone, for programs that can't send a token.
    """

    viewer_tokens: tuple[Strong, ...] = ()
    operator_tokens: tuple[Strong, ...] = ()
    feed_keys: tuple[Strong, ...] = ()
    agents: dict[str, Strong] = {}
    plant_agents: dict[str, Strong] = {}
    readers: dict[str, Strong] = {}

    @model_validator(mode="after")
    def _distinct_names(self) -> Self:
        for name in self.agents:
            check_id(name, where=f"agents.{name}")
        if both := self.agents.keys() & self.readers.keys():
            raise ValueError(f"{both.pop()!r} is both an agent and a reader; rename the reader")
        if both := self.plant_agents.keys() & {*self.agents, *self.readers}:
            raise ValueError(f"{both.pop()!r} is in use already; rename the plant agent")
        return self

    @model_validator(mode="after")
    def _own_feed_keys(self) -> Self:
        if {*self.feed_keys} & {*self.viewer_tokens, *self.operator_tokens}:
            raise ValueError("a feed key can't be a token too, since it is handed out in a URL")
        return self

    @property
    def has_tokens(self) -> bool:
        """Whether HTTP asks who is there."""
        return bool(self.viewer_tokens or self.operator_tokens)

    @property
    def has_passwords(self) -> bool:
        """Whether the embedded broker asks who is there."""
        return bool(self.agents or self.plant_agents or self.readers)


class TlsSettings(Table):
    """PEM files. The certificate's file may hold its chain."""

    certificate: Path
    key: Path

    @model_validator(mode="after")
    def _usable(self) -> Self:
        try:
            ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(self.certificate, self.key, "")
        except OSError as error:
            raise ValueError(
                f"{self.certificate} and {self.key} must be a PEM certificate and its key, "
                f"without a passphrase: {error.strerror}"
            ) from None
        return self
