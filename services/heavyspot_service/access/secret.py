"""A secret in the settings file: given in place, or as env:NAME or file:PATH."""

import os
from pathlib import Path
from typing import Annotated

from pydantic import BeforeValidator, SecretStr


def _resolve(value: object) -> object:
    if isinstance(value, SecretStr):
        return value
    if not isinstance(value, str) or not value:
        raise ValueError("must be text in quotes")
    kind, _, name = value.partition(":")
    if kind == "env":
        if not os.environ.get(name):
            raise ValueError(f"the environment variable {name} is not set")
        return os.environ[name]
    if kind == "file":
        try:
            return Path(name).read_text(encoding="utf-8-sig").strip()
        except (OSError, UnicodeError):
            raise ValueError(f"the file {name} can't be read as text") from None
    return value


Secret = Annotated[SecretStr, BeforeValidator(_resolve)]
