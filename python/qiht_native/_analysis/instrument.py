"""Prepares an operator other than a dense matrix for ``recover``.

The core prepares dense matrices itself. Each quantity here is computed only when a method asks for
it. Nothing here chooses a method: the core does that from each signal's data.
"""

import math
from typing import TYPE_CHECKING

import numpy as np

from .._support import native
from .._support.checks import Array
from .._support.lazy import lazy
from ..operators._base import Operator
from ..operators._dense import Dense
from ..operators._derived import rescaled
from ..operators._internal import is_native, known_column_norms, kronecker_factors, row_energy
from .analysis import analysis_of
from .balance import FAINT_COLUMN, Balance, balance_of, even_row_energy, line_norms
from .spectrum import Spectrum, estimated_spectrum, factored_spectrum, offered_spectrum

if TYPE_CHECKING:
    from .._support.core_types import _Spectrum

#: Up to this many entries, a product with the matrix costs no more than a call back into Python.
_TINY = 2**20
#: Up to this many entries, building the matrix is worthwhile for its columns and its SVD.
_SMALL = 2**22
#: Up to this rank, the exact SVD of a matrix-free operator is worth its cost.
_LARGEST_RANK = 1024


class Instrument:
    """An operator with its balance, column norms and spectrum.

    The core reads the public attributes, and threads may share the object. With `keeps_units`, the
    prior needs x in its own units, so only the rows are balanced.
    """

    def __init__(self, op: Operator, keeps_units: bool) -> None:
        self._source, self._keeps_units = op, keeps_units
        most = _TINY if keeps_units or row_energy(op) is not None else _SMALL
        self._has_matrix = math.prod(op.shape) <= most
        # A matrix gives the best balance, unless the structure gives an exact one.
        exact = even_row_energy(op, keeps_units) is not None or kronecker_factors(op) is not None
        measured = self._matrix if self._has_matrix and not exact else op
        balance = balance_of(measured, rows_alone=keeps_units)
        #: What the operator is divided by, to keep gradients in the range of floats.
        self.scale = native.kernels(op.dtype).safe_scale(balance.columns.max())
        self._own_balance = balance
        self.balance = Balance(balance.columns / self.scale, balance.rows)
        fastest = self._matrix if self._has_matrix and not is_native(op) else op
        #: The operator divided by `scale`, in the form that multiplies fastest.
        self.op = fastest if self.scale == 1 else rescaled(fastest, np.array([self.scale]))
        self._spectra: dict[bool, Spectrum | _Spectrum] = {}

    @lazy
    def _matrix(self) -> Dense:
        return Dense(self._source.to_dense(), borrow=True)

    @lazy
    def column_norms(self) -> Array:
        """The norms of the columns of `op`: exact if that is cheap, and otherwise estimated."""
        known = known_column_norms(self._source)
        if known is None and self._has_matrix:
            known = known_column_norms(self._matrix)
        norms = (line_norms(self._source) if known is None else known) / self.scale
        return np.asarray(np.maximum(norms, FAINT_COLUMN * norms.max()), float)

    @lazy
    def offers_svd(self) -> bool:
        """Whether the spectrum has the SVD as fast operators. Only a sparse prior asks."""
        return not self._keeps_units and self._offered is not None and self._offered.svd is not None

    @lazy
    def _offered(self) -> Spectrum | None:
        return offered_spectrum(self._source, self._own_balance, self._keeps_units)

    def spectrum(self, split_rows: bool) -> "Spectrum | _Spectrum":
        """Return the spectrum of the balanced operator.

        With `split_rows`, the operator is taken as a map from real signals to 2m real values.
        """
        if split_rows not in self._spectra:
            self._spectra.setdefault(split_rows, self._find_spectrum(split_rows))
        return self._spectra[split_rows]

    def _find_spectrum(self, split_rows: bool) -> "Spectrum | _Spectrum":
        op, balance = self._source, self._own_balance
        if not split_rows and self._offered is not None:
            return self._offered
        if math.prod(op.shape) <= _SMALL and min(op.shape) <= _LARGEST_RANK:
            return factored_spectrum(self._matrix, balance, split_rows)
        return estimated_spectrum(op, balance, split_rows)


def instrument_of(op: Operator, keeps_units: bool) -> Instrument:
    """Return the instrument cached with `op`, for a prior that `keeps_units` or for any other."""
    return analysis_of(op).kept(
        ("instrument", keeps_units), lambda own: Instrument(own, keeps_units)
    )
