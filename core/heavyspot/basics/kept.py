"""Keeping what is worked out from an object that never changes, for as long as that lives."""

import weakref
from collections.abc import Callable, Hashable
from functools import wraps
from typing import Any, TypeVar, cast

_F = TypeVar("_F", bound=Callable[..., Any])


def per_object(function: _F) -> _F:
    """Cache by the first argument's identity, and by the others' values.

    Unlike a cached property, this is not carried into a model's changed copy. The result must not
    refer to the object, or that would never be freed.
    """
    kept: dict[int, dict[Hashable, Any]] = {}

    @wraps(function)
    def call(owner: object, *others: Hashable) -> Any:
        if (own := kept.get(id(owner))) is None:
            own = kept[id(owner)] = {}
            weakref.finalize(owner, kept.pop, id(owner), None).atexit = False
        if others not in own:
            own[others] = function(owner, *others)
        return own[others]

    return cast(_F, call)
