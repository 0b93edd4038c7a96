"""Loads the extension module for the widest instruction set that this machine runs."""

import importlib
import importlib.util
import os
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from . import core_types

_KNOWN = ("baseline", "avx2", "avx512")


def available_isas() -> list[str]:
    """List the instruction sets that are both built and supported here, narrowest first."""
    return [
        name
        for name in importlib.import_module("qiht_native._core_baseline").supported_isas()
        if importlib.util.find_spec(f"qiht_native._core_{name}") is not None
    ]


def _choose_isa() -> str:
    available = available_isas()
    forced = os.environ.get("QIHT_NATIVE_ISA", "")
    name = forced.strip().lower() or available[-1]
    if name not in _KNOWN:
        raise ImportError(f"QIHT_NATIVE_ISA={forced} is unknown; use one of {', '.join(_KNOWN)}")
    if name not in available:
        raise ImportError(
            f"QIHT_NATIVE_ISA={forced} is not supported by this machine or build; "
            f"use one of {', '.join(available)}"
        )
    return name


ISA = _choose_isa()

if TYPE_CHECKING:
    core = core_types
else:
    core = importlib.import_module(f"qiht_native._core_{ISA}")


def kernels(dtype: np.dtype[Any]) -> "type[core_types._Precision]":
    """Return the part of the extension that computes in the precision of `dtype`."""
    return core.single if dtype.char in "fF" else core.double
