"""A trend point as the store keeps it."""

from pydantic_core import from_json, to_json

from heavyspot.history import TrendPoint
from heavyspot_service.store.packing import lengthen, shorten


def encode_trend_point(trend_point: TrendPoint) -> str:
    """Return the speed and the vectors; the times and the count have columns of their own."""
    return shorten(to_json((trend_point.rpm, trend_point.x1)).decode())


def decode_trend_point(time_us: int, text: str, count: int = 1, last_us: int = 0) -> TrendPoint:
    """Return a stored trend point."""
    rpm, x1 = from_json(lengthen(text))
    return TrendPoint(
        time_us,
        rpm,
        {name: tuple(vector) for name, vector in x1.items()},
        count,
        last_us or time_us,
    )
