"""An operator as ``recover`` takes it.

All that is computed here is what some method needs in order to run, and only when it asks. None of
it chooses a method: the core does that from each signal's data.
"""

import math

import numpy as np

from .._support.checks import Array
from .._support.lazy import lazy
from ..operators._base import Kernel, Operator
from ..operators._dense import Dense
from ..operators._derived import rescaled
from ..operators._internal import is_native, known_column_norms, kronecker_factors, row_energy
from .balance import FAINT_COLUMN, Balance, balance_of, even_row_energy, line_norms
from .plan import Products
from .spectrum import Spectrum, measured_spectrum, offered_spectrum

#: Up to this many entries, a product with the matrix costs no more than a call back into Python.
_TINY = 2**20
#: Up to this many, the matrix is worth having for its columns and its factors.
_SMALL = 2**22
#: The factors of an operator that is no matrix pay up to this rank.
_LARGEST_RANK = 1024


class Instrument:
    """The core reads its public attributes. Threads may share it.

    Samples have to keep their units, so for them only the rows are balanced.
    """

    def __init__(self, op: Operator, products: Products, samples: bool) -> None:
        """Take also the `products` of `op`, whose copies of a matrix other solvers share."""
        self._source, self._samples = op, samples
        most = _TINY if samples or row_energy(op) is not None else _SMALL
        self._has_matrix = isinstance(op, Dense) or math.prod(op.shape) <= most
        # A matrix gives the best balance, unless the structure gives an exact one.
        exact = even_row_energy(op, samples) is not None or kronecker_factors(op) is not None
        measured = self._matrix if self._has_matrix and not exact else op
        balance = balance_of(measured, rows_alone=samples)
        #: What the operator is divided by, to keep gradients in the range of floats.
        self.gain = safe_gain(float(balance.columns.max()), op.dtype)
        self._own_balance = balance
        self.balance = Balance(balance.columns / self.gain, balance.rows)
        fastest = self._matrix if self._has_matrix and not is_native(op) else op
        if self.gain != 1:
            fastest = rescaled(fastest, np.array([self.gain]))
        self._products = products if fastest is op else Products(fastest)
        self._spectra: dict[bool, Spectrum] = {}

    @lazy
    def _matrix(self) -> Dense:
        op = self._source
        return op if isinstance(op, Dense) else Dense(op.to_dense(), borrow=True)

    @property
    def op(self) -> Operator:
        """The operator over `gain`, in the form that the core multiplies with."""
        return self._products.op

    @property
    def kernel(self) -> Kernel:
        """The same, for the core."""
        return self._products.kernel

    @lazy
    def column_norms(self) -> Array:
        """Those of `op`: exact, or else estimated."""
        known = known_column_norms(self._source)
        if known is None and self._has_matrix:
            known = known_column_norms(self._matrix)
        norms = (line_norms(self._source) if known is None else known) / self.gain
        return np.asarray(np.maximum(norms, FAINT_COLUMN * norms.max()), float)

    @lazy
    def offers_svd(self) -> bool:
        """Whether the spectrum has the SVD as fast operators. Only a sparse prior asks."""
        return not self._samples and self._offered is not None and self._offered.svd is not None

    @lazy
    def _offered(self) -> Spectrum | None:
        return offered_spectrum(self._source, self._own_balance, self._samples)

    def spectrum(self, split_rows: bool) -> Spectrum:
        """Return that of the balanced operator; with `split_rows`, as a map to 2m real values."""
        if split_rows not in self._spectra:
            self._spectra.setdefault(split_rows, self._find_spectrum(split_rows))
        return self._spectra[split_rows]

    def _find_spectrum(self, split_rows: bool) -> Spectrum:
        op, balance = self._source, self._own_balance
        if not split_rows and self._offered is not None:
            return self._offered
        factored = math.prod(op.shape) <= _SMALL and min(op.shape) <= _LARGEST_RANK
        return measured_spectrum(self._matrix if factored else op, balance, split_rows)


def safe_gain(column_norm: float, dtype: np.dtype[np.generic]) -> float:
    """Return what to divide an operator by, to keep steps and gradients in the range of floats."""
    limit = 1e12 if dtype.char in "fF" else 1e100
    return 1.0 if 1 / limit < column_norm < limit else column_norm
