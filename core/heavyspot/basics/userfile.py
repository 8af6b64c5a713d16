"""Reading the TOML files that people write, with errors that name the key and the fix."""

import codecs
import difflib
import logging
import re
import reprlib
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from heavyspot.errors import InputError

MAX_FILE_BYTES = 1_000_000
_MAX_LINE_DOTS = 2000  # dotted keys cost the TOML parser quadratic time
_MAX_DEPTH = 40  # well under the limits of tomllib and pydantic, which differ by version
_MAX_PROBLEMS = 5
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_SYNTAX_HINTS = (
    (r"=\s*[+-]?\d+,\d", "write numbers with a decimal point and no thousands mark"),
    ("[\u201c\u201d\u2018\u2019\u201e]", 'use straight quotes (")'),
    (r"=\s*(True|False|TRUE|FALSE)\b", "write true and false in lower case"),
    (r"=\s*[+-]?[\d.]+\s*[A-Za-z]", "leave the unit out: it is in the key's name"),
    (r"=\s*([A-Za-z]|[\d.]+\s*@)", "put text in quotes"),
    (r"\\", "double each backslash, or use single quotes"),
    (r"^[^=\[]*$", "write key = value, or start a remark with #"),
)
_SHALLOW = reprlib.Repr()  # a value may be nested too deeply for repr
_SHALLOW.maxstring = _SHALLOW.maxother = 100

log = logging.getLogger(__name__)
Model = TypeVar("Model", bound=BaseModel)


def _not_bool(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("must be a number, not true or false")
    return value


def _lower(value: object) -> object:
    return value.strip().lower() if isinstance(value, str) else value


# Bounded, so that no product or square of a few values overflows.
Number = Annotated[float, BeforeValidator(_not_bool), Field(ge=-1e12, le=1e12)]
Positive = Annotated[float, BeforeValidator(_not_bool), Field(gt=0, le=1e12)]
NonNegative = Annotated[float, BeforeValidator(_not_bool), Field(ge=0, le=1e12)]
Count = Annotated[int, BeforeValidator(_not_bool), Field(ge=1, le=10_000)]
AnyCase = BeforeValidator(_lower)


def key_name(key: object) -> str:
    """Return a key as the code spells it."""
    return re.sub(r"[\s-]", "_", str(key).strip().lower())


class Table(BaseModel):
    """A table of a user's file: keys in any case, none unknown, numbers finite."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, frozen=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        if not isinstance(data, Mapping):
            return data
        table: dict[str, Any] = {}
        for key, value in data.items():
            name = key_name(key)
            if name not in cls.model_fields:
                raise ValueError(f"unknown key {key!r}; {suggest(name, cls.model_fields)}")
            if name in table:
                raise ValueError(f"{name} is given twice; remove one")
            table[name] = value
        return table


def suggest(name: str, known: Any) -> str:
    """Return the fix for a name that is not among the known ones."""
    names = [str(item) for item in known]
    by_lower = {item.lower(): item for item in names}
    close = difflib.get_close_matches(name.lower()[:100], by_lower, n=1)
    if close:
        return f"did you mean {by_lower[close[0]]!r}?"
    return f"use one of: {', '.join(names[:30])}" if names else "none is declared"


def marked_encoding(head: bytes) -> str | None:
    """Return the encoding that a file's first bytes give away, if any."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if head.startswith(mark):
            return encoding
    pairs = len(head) // 2
    for start, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if head[start::2].count(0) > 0.6 * pairs and head[1 - start :: 2].count(0) < 0.1 * pairs:
            return encoding
    return None


def read_text(path: Path) -> str:
    """Return a small text file, whatever its encoding and line ends."""
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    return decode_text(raw, path)


def decode_text(raw: bytes, path: Path) -> str:
    """Return the text of a file that has, or would have, these bytes."""
    if len(raw) > MAX_FILE_BYTES:
        raise InputError(f"{path}: over the limit of {MAX_FILE_BYTES:,} bytes; is it TOML?")
    try:
        text = raw.decode(marked_encoding(raw[:400]) or "utf-8")
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        log.warning(
            "%s: line %d is not UTF-8, so it is read as Windows-1252; "
            "if names look wrong, save the file as UTF-8",
            path,
            line,
        )
        lines = raw.removeprefix(codecs.BOM_UTF8).splitlines(keepends=True)
        text = "".join(map(_decode_line, lines))
    return re.sub(r"\r+\n?", "\n", text).replace("\u00a0", " ").rstrip("\x00\x1a")


def _decode_line(line: bytes) -> str:
    """Line by line, so that one pasted byte doesn't garble the names on the other lines."""
    try:
        return line.decode()
    except UnicodeDecodeError:
        return line.decode("cp1252", errors="replace")


def read_toml(path: Path, *, secret: bool = False) -> dict[str, Any]:
    """Return a TOML file's tables. Errors in a `secret` file quote nothing of it."""
    return parse_toml(read_text(path), path, secret=secret)


def parse_toml(text: str, path: Path, *, secret: bool = False) -> dict[str, Any]:
    """Return the tables of a file's text."""
    lines = text.split("\n")
    if any(line.partition("=")[0].count(".") > _MAX_LINE_DOTS for line in lines):
        raise InputError(f"{path}: nested too deeply")
    try:
        tables = tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path}: nested too deeply") from None
    except ValueError as error:
        place = re.search(r"line (\d+)", str(error))
        line = lines[int(place[1]) - 1 if place else -1].strip()[:120]
        hint = next((fix for sign, fix in _SYNTAX_HINTS if re.search(sign, line)), None)
        quoted = "" if secret else f": {line!r}"
        raise InputError(f"{path}: {error}{quoted}" + (f"; {hint}" if hint else "")) from None
    if _nests_too_deeply(tables):
        raise InputError(f"{path}: nested too deeply")
    return tables


def _nests_too_deeply(tables: dict[str, Any]) -> bool:
    level: list[Any] = [tables]
    for _ in range(_MAX_DEPTH):
        parts = (part for one in level for part in (one.values() if isinstance(one, dict) else one))
        level = [part for part in parts if isinstance(part, dict | list)]
    return bool(level)


def describe(error: ValidationError, *, secret: bool = False) -> str:
    """Return a validation error as "key: cause", for people."""
    problems = []
    for problem in error.errors(include_url=False)[:_MAX_PROBLEMS]:
        key = "".join(
            f"[{part + 1}]" if isinstance(part, int) else f".{part[:60]}" for part in problem["loc"]
        ).lstrip(".")
        cause = problem["msg"].removeprefix("Value error, ").replace("Input should", "should")
        if problem["type"] == "missing":
            cause = "is missing; add it"
        elif problem["type"] in ("model_type", "dict_type"):
            cause = "should be a table of keys and values"
        elif problem["type"] == "tuple_type":
            cause = "should be a list, in square brackets"
        elif problem["type"] not in ("value_error", "json_invalid") and not secret:
            cause += f", not {_SHALLOW.repr(problem['input'])[:40]}"
        problems.append(f"{key[:200]}: {cause}" if key else cause)
    return "; ".join(problems)


def validate(
    model: type[Model], data: Any, *, where: object, secret: bool = False, context: Any = None
) -> Model:
    """Return the data as a model, or raise InputError with `where` in front."""
    try:
        return model.model_validate(data, context=context)
    except ValidationError as error:
        raise InputError(f"{where}: {describe(error, secret=secret)}") from None
