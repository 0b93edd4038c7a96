"""Reading matrices, measurements and captures, and storing results. Nothing is ever unpickled."""

from .._stream import solve_stream
from ._capture import Capture, load_capture
from ._load import load, load_packed, read_chunks, variables
from ._quantizer_table import load_quantizer
from ._results import load_result, save_result

__all__ = [
    "Capture",
    "load",
    "load_capture",
    "load_packed",
    "load_quantizer",
    "load_result",
    "read_chunks",
    "save_result",
    "solve_stream",
    "variables",
]
