"""Solving on Dask, for batches that need many machines. It needs the extra ``dask``."""

from ._lazy import LazyResult, LazyTones
from ._solve import solve

__all__ = ["LazyResult", "LazyTones", "solve"]
