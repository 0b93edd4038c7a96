"""The extension. ``_core_avx2`` and ``_core_avx512`` have this interface too.

Arrays are C-contiguous and of the submodule's precision. Complex data has a last axis of two parts.
"""

from collections.abc import Callable
from typing import Any, TypeAlias, type_check_only

from numpy.typing import NDArray

_Array: TypeAlias = NDArray[Any]
_Fields: TypeAlias = dict[str, _Array]
_Progress: TypeAlias = Callable[[int], None] | None
_Compressed: TypeAlias = tuple[_Array, _Array, _Array]
_Product: TypeAlias = Callable[[_Array, int], _Array]
# signal_parts, k, step, tol, max_iter, threads, history, search.
_Options: TypeAlias = tuple[int, int, float, float, int, int, bool, bool]
# unit, first_noise, noise, flips, signal_parts, tol, max_iter, threads, annealed.
_RecoverOptions: TypeAlias = tuple[
    float, float, float | None, float | None, int, float, int, int, bool
]

version: str
eigen_version: str
single: type[_Precision]
double: type[_Precision]

def supported_isas() -> list[str]: ...
def narrow_kernels() -> list[NarrowKernels]: ...

class NarrowKernels:
    name: str
    def combine_bytes(self, lines: _Array, weights: _Array, /) -> _Array: ...
    def combine_words(self, lines: _Array, weights: _Array, /) -> _Array: ...
    def group_maxima(self, sums: _Array, error: float, scales: _Array, /) -> _Array: ...
    def select_large(
        self, sums: _Array, error: float, scales: _Array, floor: float, /
    ) -> list[int]: ...
    def select_outside(
        self, sums: _Array, error: float, scale: float, lower: _Array, upper: _Array, /
    ) -> list[int]: ...

@type_check_only
class _Quantizer:
    def __init__(self, thresholds: _Array, levels: _Array, /) -> None: ...
    def quantize(self, values: _Array, /) -> _Array | None: ...
    def encode(self, values: _Array, /) -> _Array | None: ...
    def match(self, values: _Array, /) -> _Array | None: ...
    def decode(self, codes: _Array, /) -> _Array: ...
    def consistency_cost(self, u: _Array, v: _Array, /) -> _Array: ...

@type_check_only
class _Operator:
    @property
    def block(self) -> int: ...

@type_check_only
class _LinearStage:
    @property
    def block(self) -> int: ...

@type_check_only
class _Precision:
    Quantizer: type[_Quantizer]

    class DenseOperator(_Operator):
        def __init__(
            self, forward: _Array, adjoint: _Array, screen: bool | None = None
        ) -> None: ...
        @property
        def has_narrow_copies(self) -> bool: ...

    class SparseOperator(_Operator):
        def __init__(self, columns: _Compressed, rows: _Compressed) -> None: ...

    class HadamardOperator(_Operator):
        def __init__(self, signs: _Array, rows: _Array) -> None: ...

    class CallbackOperator(_Operator):
        def __init__(
            self, m: int, n: int, forward: _Product, adjoint: _Product, block: int, /
        ) -> None: ...

    class SvdStage(_LinearStage):
        def __init__(
            self, m: int, n: int, eigenvalues: _Array, weights: _Array, left: _Array, right: _Array
        ) -> None: ...

    class MatrixFreeStage(_LinearStage):
        def __init__(
            self, op: _Operator, eigenvalues: _Array, weights: _Array, orthogonal: bool, /
        ) -> None: ...

    @staticmethod
    def hard_threshold(x: _Array, k: int, zeros: _Array) -> bool: ...
    @staticmethod
    def walsh_hadamard(x: _Array) -> None: ...
    @staticmethod
    def narrow_forward(matrix: _Array, x: _Array, /) -> tuple[_Array, _Array] | None: ...
    @staticmethod
    def narrow_adjoint(matrix: _Array, r: _Array, /) -> tuple[_Array, _Array] | None: ...
    @staticmethod
    def solve_quantized(
        op: _Operator,
        codes: _Array,
        quantizer: _Quantizer,
        dither: _Array | None,
        x0: _Array | None,
        options: _Options,
        progress: _Progress,
        /,
    ) -> _Fields: ...
    @staticmethod
    def solve_linear(
        op: _Operator, y: _Array, x0: _Array | None, options: _Options, progress: _Progress, /
    ) -> _Fields: ...
    @staticmethod
    def solve_signs(
        op: _Operator, codes: _Array, options: _Options, progress: _Progress, /
    ) -> _Fields: ...
    @staticmethod
    def recover(
        linear: _LinearStage,
        stretch: _Array,
        row_scales: _Array,
        codes: _Array,
        quantizer: _Quantizer,
        dither: _Array | None,
        options: _RecoverOptions,
        progress: _Progress,
        /,
    ) -> _Fields: ...
