"""A mark as the store keeps it."""

from pydantic_core import from_json, to_json

from heavyspot.history import Mark


def encode_mark(mark: Mark) -> str:
    """Return the speed and the vectors; the time and the count have columns of their own."""
    return to_json((mark.rpm, mark.x1)).decode()


def decode_mark(time_us: int, text: str, count: int = 1) -> Mark:
    """Return a stored mark."""
    rpm, x1 = from_json(text)
    return Mark(time_us, rpm, {name: tuple(vector) for name, vector in x1.items()}, count)
