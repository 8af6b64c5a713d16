"""Fourier transforms: scipy's, or numpy's in the agent-only install, which scipy would double.

Both are pocketfft, and agree to rounding. scipy's is several times quicker in single precision.
"""

from bisect import bisect_left, bisect_right
from functools import cache
from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from scipy.fft import ifft, irfft, rfft, rfftfreq

__all__ = ["ifft", "irfft", "next_fast_len", "prev_fast_len", "rfft", "rfftfreq"]


def __getattr__(name: str) -> object:
    """scipy takes 25 MB, which a service needs only once somebody looks at a spectrum."""
    if name not in __all__:
        raise AttributeError(name)
    try:
        library = import_module("scipy.fft")
    except ImportError:
        library = import_module("numpy.fft")
    return globals().setdefault(name, getattr(library, name))


def next_fast_len(length: int, *, real: bool = False) -> int:
    """Return the least length from this one up that transforms quickly.

    >>> next_fast_len(1001), next_fast_len(1001, real=True)
    (1008, 1024)
    """
    fast = _fast_lengths(int(length).bit_length(), real)
    return fast[bisect_left(fast, length)]


def prev_fast_len(length: int, *, real: bool = False) -> int:
    """Return the greatest length up to this one that transforms quickly."""
    fast = _fast_lengths(int(length).bit_length(), real)
    return fast[bisect_right(fast, length) - 1]


@cache
def _fast_lengths(bits: int, real: bool) -> list[int]:
    """Return, up to 2 ** bits, the products of the primes that pocketfft has a pass for."""
    lengths = [1]
    for prime in (2, 3, 5) if real else (2, 3, 5, 7, 11):
        powers = [prime**exponent for exponent in range(bits + 1)]
        lengths = [one * power for one in lengths for power in powers if one * power <= 2**bits]
    return sorted(lengths)
