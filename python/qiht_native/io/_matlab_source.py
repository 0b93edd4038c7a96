"""What all versions of MATLAB's format share: numeric classes, and indexing of containers."""

import abc
import math
import re
from typing import Any

import numpy as np

from ._source import FormatError, Source

#: MATLAB's numeric classes, in the order of their class codes.
NUMBERS = ("double", "single", *(f"{u}int{bits}" for bits in (8, 16, 32, 64) for u in ("", "u")))
_INDEX = r" *\d{1,18} *(?:, *\d{1,18} *)*"
_STEP = re.compile(rf"(?:\(({_INDEX})\))?\.(\w+)|\{{({_INDEX})\}}")


def dtype_of(kind: str, is_complex: bool) -> np.dtype[Any]:
    """Return the type that a MATLAB class is read as."""
    if kind in NUMBERS:
        return np.dtype(("F" if kind == "single" else "D") if is_complex else kind)
    return np.dtype({"logical": "bool", "char": "str"}.get(kind, "object"))


class MatlabSource(Source):
    """A variable, a field or a cell."""

    #: Its MATLAB class.
    kind = ""
    #: The names of its fields, if it is a struct.
    fields: tuple[str, ...] = ()

    @property
    def holds(self) -> str:
        if self.kind == "struct" and self.fields:
            example = f"{self.name}{'(1)' * (math.prod(self.shape) > 1)}.{self.fields[0]}"
            return f"a struct with the fields {', '.join(self.fields[:20])}, as in {example}"
        if self.kind == "cell":
            return f"{math.prod(self.shape)} cells, as in {self.name}{{1}}"
        return "text" if self.kind == "char" else f"a MATLAB {self.kind} object"

    def inside(self, steps: str) -> Source:
        """Return the array that a MATLAB index such as ``(2).b{1}`` selects within this one."""
        if not steps:
            return self
        if not (step := _STEP.match(steps)):
            raise FormatError(
                f"{self.name} is followed by {steps[:40]!r}; expected .field, (2).field or {{2}}"
            )
        index, field = step[1] or step[3], step[2]
        if self.kind != ("struct" if field else "cell") or (field and field not in self.fields):
            holds = "numbers" if self.numeric else self.holds
            raise FormatError(f"{self.name} has no {step[0]}; it holds {holds}")
        member = self._member(self.name + step[0], self._flat_index(index), field)
        return member.inside(steps[step.end() :])

    def _flat_index(self, index: str | None) -> int:
        """Turn a MATLAB index such as ``2,3`` into a column-major position, from 0."""
        count = math.prod(self.shape)
        if index is None and count > 1:
            raise FormatError(f"{self.name} is {count} structs; choose one, as in {self.name}(1)")
        places = [int(word) - 1 for word in (index or "1").split(",")]
        sizes = self.shape if len(places) > 1 else (count,)
        if len(places) != len(sizes) or not all(
            0 <= p < n for p, n in zip(places, sizes, strict=True)
        ):
            raise FormatError(
                f"{self.name} has shape {self.shape}, and no element {index or 1}; count from 1"
            )
        return sum(place * math.prod(sizes[:axis]) for axis, place in enumerate(places))

    @abc.abstractmethod
    def _member(self, name: str, element: int, field: str | None) -> "MatlabSource": ...
