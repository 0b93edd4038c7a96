"""An array in a file, which can be read whole or a few signals at a time."""

import abc
import contextlib
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._support import checks
from .._support.checks import Array
from .._support.machine import require_memory


class Source(abc.ABC):
    """An array whose shape and type are known before its data is read."""

    #: It is a SciPy sparse matrix.
    sparse = False

    def __init__(self, name: str, shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:
        self.name, self.shape, self.dtype = name, shape, dtype
        self._whole: Array | None = None

    @property
    def numeric(self) -> bool:
        """Whether it holds numbers, as opposed to text, objects or structures."""
        return self.dtype.kind in "biufc" or checks.is_complex_codes(self.dtype)

    @property
    def holds(self) -> str:
        """A description of contents that are not numbers, for error messages."""
        return "objects, which are never unpickled" if self.dtype.hasobject else "text or records"

    def load(self) -> Any:
        """Read the whole array."""
        if not self.sparse:
            size = math.prod(self.shape) * self.dtype.itemsize
            require_memory(size, f"{self.name}, of shape {self.shape},")
        return self._load()

    def signals(self, rows: slice, in_columns: bool) -> Array:
        """Return a range of signals as rows. `in_columns` says that they are a matrix's columns."""
        if self._whole is None:
            whole = self.load()
            whole = whole.toarray() if self.sparse else whole
            self._whole = whole.T if in_columns else whole.reshape(-1, self.shape[-1])
        return self._whole[rows]

    @abc.abstractmethod
    def _load(self) -> Any: ...


class InMemory(Source):
    """An array that had to be read to learn its shape."""

    def __init__(self, name: str, array: Array) -> None:
        super().__init__(name, array.shape, array.dtype)
        self._array = array

    def _load(self) -> Array:
        return self._array


class FormatError(ValueError):
    """A fault in a file, with a message that names the file already."""


@contextlib.contextmanager
def reading(name: str, what: str) -> Iterator[None]:
    """Turn whatever a library raises on a damaged file into an error that names the file."""
    try:
        yield
    except (FormatError, MemoryError, ImportError):
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.filename:
            raise
        cause = str(error).splitlines()[0][:120] if str(error) else type(error).__name__
        raise FormatError(f"{name} is damaged, cut short or not {what}: {cause}") from error
