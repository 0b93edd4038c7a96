"""An operator as the working set reads it: a column at a time."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

from ..operators._base import Operator
from .balance import Balance
from .plan import Products

if TYPE_CHECKING:
    from .._support.core_types import _Operator

#: The most real numbers in the columns of one set.
_LARGEST_SET = 2**23


@dataclass(frozen=True)
class Dictionary:
    """The core reads these fields by name."""

    #: The user's operator over `gain`, and its balance.
    products: Products
    gain: float
    balance: Balance
    #: Its entries are much alike, so rough scores rank the columns well.
    even: bool
    #: Message passing can be relied on.
    white: bool
    #: It is not white, and sees some entries much better than others.
    coarse: bool
    #: It is a fast transform, too large to multiply out.
    fast: bool

    @property
    def op(self) -> Operator:
        """The operator whose columns these are."""
        return self.products.op

    @property
    def kernel(self) -> "_Operator":
        """The pair of products, for the core."""
        return self.products.kernel

    def capacity(self, parts: int, signal_parts: int) -> int:
        """Return the most entries that a set is for, or 0 if there is no room for one.

        Beyond that, a Gram matrix costs more than several products with all n columns.
        """
        m, n = self.op.shape
        room = _LARGEST_SET // (m * parts * signal_parts)
        cheap = 4 * math.log2(n) if self.fast and self.white else 3 * math.sqrt(n)
        useful = min(int(cheap), m * parts // (3 * signal_parts))
        return 0 if room < 12 else min(max(useful, 12), room, n)
