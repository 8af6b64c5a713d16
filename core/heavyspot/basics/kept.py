"""Keeping what is worked out from an object that never changes, for as long as that lives."""

import weakref
from collections.abc import Callable, Hashable
from functools import partial, wraps
from typing import Any, TypeVar, cast

_F = TypeVar("_F", bound=Callable[..., Any])


def per_object(function: _F) -> _F:
    """Cache by the first argument's identity, and by the others' values.

    Unlike a cached property, this is not carried into a model's changed copy. The result must not
    refer to the object, or that would never be freed.
    """
    kept: dict[int, tuple[object, dict[Hashable, Any]]] = {}

    @wraps(function)
    def call(owner: object, *others: Hashable) -> Any:
        if (entry := kept.get(key := id(owner))) is None:
            entry = kept[key] = weakref.ref(owner, partial(kept.pop, key)), {}
        if (result := entry[1].get(others, entry)) is entry:
            result = entry[1][others] = function(owner, *others)
        return result

    return cast(_F, call)
