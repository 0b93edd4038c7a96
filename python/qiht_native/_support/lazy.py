"""Attributes that are computed on first use."""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

_Value = TypeVar("_Value")


class lazy(Generic[_Value]):
    """Like ``functools.cached_property``, but without a lock.

    Before Python 3.12 that takes a lock, which a fork can leave held. Here, racing threads may each
    compute the value, but all get the same one.
    """

    def __init__(self, compute: Callable[[Any], _Value]) -> None:
        self._compute = compute

    def __get__(self, owner: Any, kind: type | None = None) -> _Value:
        if owner is None:
            return self  # type: ignore[return-value]
        value: _Value = vars(owner).setdefault(self._compute.__name__, self._compute(owner))
        return value
