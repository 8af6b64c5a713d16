"""A device's credentials, from the agent's environment."""

import os
from dataclasses import dataclass, field
from pathlib import Path

from heavyspot.errors import InputError

# The prefix keeps a machine file from sending any other secret of the agent to an address.
_PREFIX = "HEAVYSPOT_DEVICE_"


@dataclass(frozen=True)
class Login:
    """`trusted` is an MQTT broker's authority, or an OPC UA server's own certificate."""

    user: str | None = None
    password: str | None = field(default=None, repr=False)
    certificate: Path | None = None
    key: Path | None = None
    trusted: Path | None = None


def login_named(name: str | None) -> Login:
    """Read HEAVYSPOT_DEVICE_NAME_USER, _PASSWORD, _CERTIFICATE, _KEY and _TRUSTED."""
    if name is None:
        return Login()
    prefix = f"{_PREFIX}{name.upper().replace('-', '_')}_"
    user, password = (os.environ.get(prefix + part) or None for part in ("USER", "PASSWORD"))
    login = Login(user, password, *(_file(prefix + p) for p in ("CERTIFICATE", "KEY", "TRUSTED")))
    if login == Login() or (password and not user):
        raise InputError(
            f"login {name!r}: set {prefix}USER and {prefix}PASSWORD, or {prefix}CERTIFICATE "
            f"and {prefix}KEY, in the agent's environment"
        )
    if bool(login.certificate) != bool(login.key):
        raise InputError(f"login {name!r}: set both {prefix}CERTIFICATE and {prefix}KEY")
    return login


def _file(variable: str) -> Path | None:
    name = os.environ.get(variable)
    if name and not (os.access(name, os.R_OK) and Path(name).is_file()):
        raise InputError(f"{variable} must name a file that the agent can read")
    return Path(name) if name else None
