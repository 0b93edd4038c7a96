"""An operator as ``recover`` takes it.

All that is computed here is what some method needs in order to run, and only when it asks. None of
it chooses a method: the core does that from each signal's data.
"""

import math
from typing import TYPE_CHECKING

import numpy as np

from .._support.checks import Array
from .._support.lazy import lazy
from ..operators._base import Operator
from ..operators._dense import Dense
from ..operators._derived import rescaled
from ..operators._internal import is_native, known_column_norms, row_energy
from .balance import FAINT_COLUMN, Balance, balance_of, line_norms
from .plan import Products
from .spectrum import Spectrum, spectrum_of

if TYPE_CHECKING:
    from .._support.core_types import _Operator

#: Up to this many entries, a product with the matrix costs no more than a call back into Python.
_TINY = 2**20
#: Up to this many, the matrix is worth having for its columns and its factors.
_SMALL = 2**22
#: The factors of an operator that is no matrix pay up to this rank.
_LARGEST_RANK = 1024


class Instrument:
    """The core reads `gain`, `balance`, `column_norms` and `spectrum`. Threads may share it.

    Samples have to keep their units, so for them only the rows are balanced.
    """

    def __init__(self, op: Operator, products: Products, samples: bool) -> None:
        """Take also the `products` of `op`, whose copies of a matrix other solvers share."""
        self._source = op
        entries = math.prod(op.shape)
        wanted = entries <= (_TINY if samples or row_energy(op) is not None else _SMALL)
        self._matrix = op if isinstance(op, Dense) else None
        if wanted and self._matrix is None and not (is_native(op) and row_energy(op) is not None):
            self._matrix = Dense(op.to_dense(), borrow=True)
        measured = op if row_energy(op) is not None else self._matrix or op
        balance = balance_of(measured, rows_alone=samples)
        #: What the operator is divided by, to keep gradients in the range of floats.
        self.gain = safe_gain(float(balance.columns.max()), op.dtype)
        self._own_balance = balance
        self.balance = Balance(balance.columns / self.gain, balance.rows)
        fastest = op if is_native(op) else self._matrix or op
        if self.gain != 1:
            fastest = rescaled(fastest, np.array([self.gain]))
        self._products = products if fastest is op else Products(fastest)
        self._spectra: dict[bool, Spectrum] = {}

    @property
    def op(self) -> Operator:
        """The operator over `gain`, in the form that the core multiplies with."""
        return self._products.op

    @property
    def kernel(self) -> "_Operator":
        """The same, for the core."""
        return self._products.kernel

    @lazy
    def column_norms(self) -> Array:
        """Those of `op`: exact, or else estimated."""
        known = known_column_norms(self._matrix or self._source)
        norms = (line_norms(self._source) if known is None else known) / self.gain
        return np.asarray(np.maximum(norms, FAINT_COLUMN * norms.max()), float)

    def spectrum(self, split_rows: bool) -> Spectrum:
        """Return that of the balanced operator; with `split_rows`, as a map to 2m real values."""
        if split_rows not in self._spectra:
            op = self._source
            orthogonal = row_energy(op) is not None and not split_rows
            if not orthogonal and math.prod(op.shape) <= _SMALL and min(op.shape) <= _LARGEST_RANK:
                op = self._matrix or Dense(op.to_dense(), borrow=True)
            self._spectra.setdefault(split_rows, spectrum_of(op, self._own_balance, split_rows))
        return self._spectra[split_rows]


def safe_gain(column_norm: float, dtype: np.dtype[np.generic]) -> float:
    """Return what to divide an operator by, to keep steps and gradients in the range of floats."""
    limit = 1e12 if dtype.char in "fF" else 1e100
    return 1.0 if 1 / limit < column_norm < limit else column_norm
