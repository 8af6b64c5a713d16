"""Whether trial runs bear out the influence coefficients that were known before."""

from collections.abc import Iterator

import numpy as np

from heavyspot.basics.arrays import Complexes, Reals

_SURPRISE = 3.0  # standard uncertainties
_CLEAR_MISS = 0.35  # of the predicted effect; coefficients drift by less
_REPEATABILITY = 0.03


def contradiction(
    influence: Complexes, sigma: Reals, *, weights: Complexes, vectors: Complexes
) -> str | None:
    """Return how the runs contradict the coefficients, and the slip that would explain it.

    `influence` is points x planes, `weights` runs x planes and `vectors` runs x points. The first
    run has no weights.

    >>> one, runs = np.ones((1, 1)), np.array([[0], [2j]])
    >>> contradiction(one + 0j, one / 20, weights=runs, vectors=1 + runs)
    >>> contradiction(one + 0j, one / 20, weights=runs * 1j, vectors=1 - runs * 1j)
    'run 2 had 1.0 times the effect that they predict, turned by 180°'
    """
    scale = np.linalg.norm(influence, axis=1).clip(1e-30)  # so that any units count alike
    seen = (vectors - vectors[0]) / scale
    noise = _REPEATABILITY * np.hypot(abs(vectors), abs(vectors[0])) / scale

    def missed(account: Complexes) -> list[int]:
        expected = account @ influence.T / scale
        doubt = np.sqrt(noise**2 + abs(account) ** 2 @ sigma.T**2 / scale**2)
        miss, size, error = (np.linalg.norm(x, axis=1) for x in (seen - expected, expected, doubt))
        clear = (miss > _SURPRISE * error) & (miss > _CLEAR_MISS * size) & (size > 0)
        return [int(index) for index in np.flatnonzero(clear)]

    if not (wrong := missed(weights)):
        return None
    effect, expected = seen[wrong[0]], weights[wrong[0]] @ influence.T / scale
    words = (
        f"run {wrong[0] + 1} had {np.linalg.norm(effect) / np.linalg.norm(expected):.1f} times the "
        f"effect that they predict, turned by {abs(np.angle(np.vdot(expected, effect), True)):.0f}°"
    )
    fitting = [how for how, account in _accounts(weights) if not missed(account)]
    return words + (f". It would fit if {fitting[0]}" if fitting else "")


def _accounts(weights: Complexes) -> Iterator[tuple[str, Complexes]]:
    yield "the angles were counted the other way round", weights.conj()
    if weights.shape[1] == 2:
        yield "the planes were swapped", weights[:, ::-1]
    yield "each trial was left on", weights.cumsum(axis=0)
