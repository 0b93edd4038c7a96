"""Results whose fields are Dask arrays."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._problem.found import TONE_FIELDS, Sampling, Tones
from .._result import FIELDS, Result, Status, result_from
from .._support.extras import need


class LazyResult:
    """The fields of a `Result`, as Dask arrays; those that the solver does not produce are None.

    Each ``field.compute()`` runs the solver again. To get several fields from one run, use
    `compute` or ``dask.compute``.
    """

    x: Any
    support: Any
    values: Any
    iterations: Any
    status: Any
    converged: Any
    doubtful: Any
    mismatches: Any
    std: Any
    noise: Any
    flips: Any
    offset: Any
    symbols: Any
    llr: Any

    def __init__(self, fields: dict[str, Any]) -> None:
        """Only `solve` calls this."""
        self.__dict__.update(dict.fromkeys(FIELDS), **fields)
        self.converged = self.status <= int(Status.TOLERANCE)

    def compute(self, **options: Any) -> Result:
        """Solve once, and gather every field.

        Parameters
        ----------
        **options
            For ``dask.compute``.

        Returns
        -------
        Result
        """
        names = [name for name in FIELDS if getattr(self, name) is not None]
        if self.support is not None:
            names.remove("x")  # It is rebuilt from the support and values, which are smaller.
        return result_from(self.x.shape[-1], _computed(self, names, options))

    def __repr__(self) -> str:
        return f"<LazyResult: x of shape {self.x.shape}, in {self.x.npartitions} chunks>"


class LazyTones:
    """The fields of `Tones`, as Dask arrays.

    The number of tones is not known in advance. So the fields that have an entry for each tone are
    padded with NaN to the most tones that the search may find.

    Each ``field.compute()`` runs the solver again. To get several fields from one run, use
    `compute` or ``dask.compute``.
    """

    count: Any
    frequencies: Any
    frequency_std: Any
    amplitudes: Any
    noise: Any
    offset: Any
    status: Any
    converged: Any
    doubtful: Any
    signal: Any

    def __init__(self, fields: dict[str, Any], sampling: Sampling, count: int | None) -> None:
        """Only `solve` calls this."""
        self.__dict__.update(dict.fromkeys(TONE_FIELDS), **fields)
        self.converged = self.status <= int(Status.TOLERANCE)
        self._sampling, self._count = sampling, count

    def compute(self, **options: Any) -> Tones:
        """Solve once, and gather every field.

        Parameters
        ----------
        **options
            For ``dask.compute``.

        Returns
        -------
        Tones
        """
        names = [name for name in TONE_FIELDS if getattr(self, name) is not None]
        return Tones(_computed(self, names, options), self._sampling, self._count)

    def __repr__(self) -> str:
        return (
            f"<LazyTones: counts of shape {self.count.shape}, in {self.count.npartitions} chunks>"
        )


def _computed(lazy: object, names: list[str], options: dict[str, Any]) -> dict[str, Any]:
    compute = need("dask", "qiht_native.dask").compute
    arrays = compute(*(getattr(lazy, name) for name in names), **options)
    return {name: np.asarray(array) for name, array in zip(names, arrays, strict=True)}
