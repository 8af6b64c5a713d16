import scipy.fft
from hypothesis import given
from hypothesis import strategies as st

from heavyspot.basics import fft


@given(st.integers(1, 50_000_000), st.booleans())
def test_the_fast_lengths_are_scipys(long, real):
    for length in (long, long % 300 + 1, 2 ** (long % 26)):
        assert fft.next_fast_len(length, real=real) == scipy.fft.next_fast_len(length, real=real)
        assert fft.prev_fast_len(length, real=real) == scipy.fft.prev_fast_len(length, real=real)
