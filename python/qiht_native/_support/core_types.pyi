"""The interface of the extension modules, of which there is one for each instruction set.

Arrays are C-contiguous and of the submodule's precision. Complex data has a last axis of two parts.
"""

from collections.abc import Callable
from typing import Any, TypeAlias, type_check_only

from numpy.typing import NDArray

_Array: TypeAlias = NDArray[Any]
_Fields: TypeAlias = dict[str, _Array]
_Progress: TypeAlias = Callable[[int], None] | None
_Compressed: TypeAlias = tuple[_Array, _Array, _Array]
_Sizes: TypeAlias = tuple[int, ...]
_Product: TypeAlias = Callable[[_Array, int], _Array]
_Factorise: TypeAlias = Callable[[_Array], tuple[_Array, _Array, _Array]]
_Analysed: TypeAlias = tuple[_Operator, _Analysis]
#: That; or matrices as (count, m, n, parts), with the function that factors one.
_Operands: TypeAlias = _Analysed | tuple[_Array, _Factorise]

version: str
eigen_version: str
single: type[_Precision]
double: type[_Precision]

def supported_isas() -> list[str]: ...
def narrow_kernels() -> list[NarrowKernels]: ...
def scan(values: _Array, size: int, lattice: tuple[float, float, float]) -> _Array: ...
def tones(
    y: _Array,
    quantizer: _Quantizer | None,
    dither: _Array | None,
    missing: _Array | None,
    noise: _Array | None,
    options: object,
    threads: tuple[int, int],
    progress: _Progress,
    /,
) -> _Fields: ...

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
    @property
    def has_narrow_copies(self) -> bool: ...
    def apply(self, block: _Array, adjoint: bool, /) -> _Array: ...

@type_check_only
class _Prior:
    def denoise(self, noisy: _Array, variances: _Array, calls: int, /) -> tuple[_Array, ...]: ...

@type_check_only
class _Analysis: ...

@type_check_only
class _Spectrum: ...

@type_check_only
class _Precision:
    Quantizer: type[_Quantizer]
    faint_row: float
    faint_column: float

    @staticmethod
    def dense(forward: _Array, adjoint: _Array, screen: bool | None = None) -> _Operator: ...
    @staticmethod
    def sparse(columns: _Compressed, rows: _Compressed) -> _Operator: ...
    @staticmethod
    def hadamard(signs: _Array, rows: _Array) -> _Operator: ...
    @staticmethod
    def callback(
        m: int, n: int, planes: int, forward: _Product, adjoint: _Product, block: int, /
    ) -> _Operator: ...
    @staticmethod
    def packed(entries: _Array, /) -> _Operator: ...
    @staticmethod
    def diagonal(values: _Array, n: int) -> _Operator: ...
    @staticmethod
    def select(rows: _Array, n: int) -> _Operator: ...
    @staticmethod
    def fourier(grid: _Sizes, /) -> _Operator: ...
    @staticmethod
    def cosine(grid: _Sizes, /) -> _Operator: ...
    @staticmethod
    def wavelet(grid: _Sizes, levels: int, lowpass: _Array, highpass: _Array, /) -> _Operator: ...
    @staticmethod
    def convolution(
        kernel: _Array, signal: _Sizes, output: _Sizes, shift: _Sizes, wraps: bool, /
    ) -> _Operator: ...
    @staticmethod
    def product(left: _Operator, right: _Operator, /) -> _Operator: ...
    @staticmethod
    def adjoint(source: _Operator, /) -> _Operator: ...
    @staticmethod
    def kronecker(
        left: _Operator | None, left_size: int, right: _Operator | None, right_size: int, /
    ) -> _Operator: ...
    @staticmethod
    def stack(parts: tuple[_Operator, ...], side_by_side: bool, /) -> _Operator: ...
    @staticmethod
    def sparse_prior(variance_scales: _Array, entries: object, /) -> _Prior: ...
    @staticmethod
    def waveform_prior(n: int, low: float, high: float, /) -> _Prior: ...
    @staticmethod
    def image_prior(shape: tuple[int, ...], low: float, high: float, /) -> _Prior: ...
    @staticmethod
    def patch_prior(n: int, weights: _Array, variances: _Array, axes: _Array, /) -> _Prior: ...
    @staticmethod
    def callback_prior(
        n: int, denoise: Callable[[_Array, _Array], tuple[_Array, _Array]], /
    ) -> _Prior: ...
    @staticmethod
    def doubts(
        fields: _Fields,
        op: _Analysed,
        products: int | None,
        y: _Array,
        quantizer: _Quantizer | None,
        dithered: bool,
        /,
    ) -> bytes: ...
    @staticmethod
    def analysis(
        column_norms: _Array | None,
        factorise: _Factorise,
        row_energy: float | None,
        small: bool,
        external: bool,
        real_domain: bool,
    ) -> _Analysis: ...
    @staticmethod
    def matrix_norms(entries: _Array, /) -> _Array | None: ...
    @staticmethod
    def column_sizes(op: _Analysed, diagnosed: bool, /) -> tuple[float, bool]: ...
    @staticmethod
    def suits_papers_step(op: _Analysed, /) -> bool: ...
    @staticmethod
    def probed_norms(op: _Operator, products: int, /) -> _Array: ...
    @staticmethod
    def sensor_norms(op: _Analysed, products: int | None, /) -> _Array: ...
    @staticmethod
    def safe_scale(column_norm: float, /) -> float: ...
    @staticmethod
    def balance(matrix: _Analysed, rows_alone: bool, /) -> tuple[_Array, _Array]: ...
    @staticmethod
    def live_columns(columns: _Array, /) -> _Array: ...
    @staticmethod
    def spectrum(
        matrix: _Operator, columns: _Array, rows: _Array, split_rows: bool, factorise: _Factorise, /
    ) -> _Spectrum: ...
    @staticmethod
    def default_step(
        op: _Analysed, options: object, parts: int, levels: int, /
    ) -> tuple[dict[str, Any], _Array | None]: ...
    @staticmethod
    def apply_planned(op: _Analysed, block: _Array, adjoint: bool, /) -> _Array: ...
    @staticmethod
    def hard_threshold(x: _Array, k: int, zeros: _Array) -> bool: ...
    @staticmethod
    def levels_of_bytes(bytes: _Array, levels: _Array, out: _Array) -> None: ...
    @staticmethod
    def narrow_product(
        matrix: _Array, adjoint: bool, vector: _Array, /
    ) -> tuple[_Array, _Array] | None: ...
    @staticmethod
    def threshold(
        operands: _Operands,
        y: _Array,
        quantizer: _Quantizer | None,
        table: _Quantizer | None,
        dither: _Array | None,
        x0: _Array | None,
        options: object,
        threads: tuple[int, int],
        progress: _Progress,
        /,
    ) -> _Fields: ...
    @staticmethod
    def recover(
        operands: _Operands | tuple[_Operator, None],
        instrument: object,
        samples: _Prior | None,
        y: _Array,
        dither: _Array | None,
        missing: _Array | None,
        quantizer: _Quantizer | None,
        options: object,
        threads: tuple[int, int],
        progress: _Progress,
        room: _Fields,
        /,
    ) -> _Fields: ...
    @staticmethod
    def likelihood(
        quantizer: _Quantizer, codes: _Array, means: _Array, flips: float, /
    ) -> tuple[float, _Array, _Array]: ...
