"""A prior that is fitted to examples, and its file."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from .._support import checks
from .._support.atomic import check_output, replacing
from .._support.checks import Array
from ._base import Prior, Traits
from ._mixture import fit_mixture

if TYPE_CHECKING:
    from .._support.core_types import _Precision, _Prior

#: The version of the file format. Files of every earlier version must still load.
_FORMAT_VERSION = 1
_ARRAYS = ("weights", "variances", "axes")
#: A file that unpacks to more bytes than this was not written by `Learned.save`.
_LARGEST_FILE = 2**26


class Learned(Prior):
    """The signal is real, and its short segments resemble those of some example signals.

    Get one from `fit` or `load`. It is a mixture of Gaussians on patches of 64 samples. A signal
    may differ from the examples in length, scale, sign and baseline, but must have their sampling
    rate.

    Examples
    --------
    >>> import numpy as np
    >>> import qiht_native as qn
    >>> walks = np.random.default_rng(0).standard_normal((4, 500)).cumsum(axis=1)
    >>> qn.priors.Learned.fit(walks)
    Learned(<24 components on 64 samples>)
    """

    def __init__(self, *mixture: Array) -> None:
        """Only `fit` and `load` call this."""
        if len(mixture) != len(_ARRAYS):
            raise TypeError("get a Learned prior from Learned.fit(examples) or Learned.load(path)")
        self._keep(*_checked_mixture(*mixture))

    @classmethod
    def fit(cls, examples: ArrayLike) -> Learned:
        """Fit a prior to clean example signals. A few dozen examples take a few seconds.

        Parameters
        ----------
        examples : array_like, shape (count, length)
            Real, and at least 8 samples long. Each may have its own scale and baseline.

        Returns
        -------
        Learned
        """
        array = checks.signals("examples", examples)
        if array.dtype.kind == "c":
            raise TypeError(f"examples must be real, got dtype {array.dtype}")
        if array.size == 0 or array.shape[-1] < 8:
            raise ValueError(
                f"examples has shape {array.shape}, but must be (count, length), with at least "
                "one example of at least 8 samples"
            )
        array = checks.converted("examples", array, np.dtype(float))
        return cls(*fit_mixture(array.reshape(-1, array.shape[-1])))

    def save(self, path: str | os.PathLike[str], *, force: bool = True) -> None:
        """Write the prior as a ``.npz`` file of plain arrays.

        Parameters
        ----------
        path : path
            The file appears under this name only when it is complete.
        force : bool
            Replace a file that exists.
        """
        target = checks.path("path", path)
        check_output(target, checks.flag("force", force))
        with replacing(target, force=force) as file:
            arrays = dict(zip(_ARRAYS, self._arguments, strict=True))
            np.savez(file, prior="learned", format_version=_FORMAT_VERSION, **arrays)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Learned:
        """Read a prior that `save` or ``qiht learn`` wrote.

        Parameters
        ----------
        path : path

        Returns
        -------
        Learned
        """
        source = checks.path("path", path)
        with source.open("rb") as file:
            try:
                with np.lib.npyio.NpzFile(file, allow_pickle=False) as stored:
                    return cls(*_mixture_in(stored))
            except Exception as error:  # A damaged archive fails in many ways.
                raise ValueError(f"{source} cannot be read as a learned prior: {error}") from None

    def _traits(self, n: int) -> Traits:
        return Traits(grid=(n,), real=True)

    def _kernel(self, core: type[_Precision], n: int) -> _Prior:
        return core.patch_prior(n, *self._arguments)

    def __repr__(self) -> str:
        count, width = self._arguments[1].shape
        return f"Learned(<{count} component{'s' * (count > 1)} on {width} samples>)"


def _mixture_in(stored: np.lib.npyio.NpzFile) -> list[Array]:
    if not {"prior", "format_version"} <= set(stored):
        raise ValueError("it was not written by Learned.save or qiht learn")
    if (
        stored.zip is None
        or sum(entry.file_size for entry in stored.zip.infolist()) > _LARGEST_FILE
    ):
        raise ValueError("it is far too large")
    if (version := stored["format_version"].item()) not in range(1, _FORMAT_VERSION + 1):
        raise ValueError(f"it has format version {version}, which needs a newer qiht_native")
    return [stored[name] for name in _ARRAYS]


def _checked_mixture(*mixture: Array) -> list[Array]:
    weights, variances, axes = arrays = [
        checks.converted(name, checks.numeric(name, array), np.dtype(float)).copy()
        for name, array in zip(_ARRAYS, mixture, strict=True)
    ]
    count, width = variances.shape if variances.ndim == 2 else (0, 0)
    shaped = weights.shape == (count,) and axes.shape == (count, width, width)
    if not (shaped and count > 0 and width > 0 and width % 4 == 0):
        raise ValueError(f"the mixture's shapes do not fit: {[array.shape for array in arrays]}")
    falling = (np.diff(variances) <= 0).all() and 0 <= variances.min() <= variances.max() < 1e12
    turns = np.abs(axes).max() < 2 and np.allclose(
        axes @ axes.swapaxes(1, 2), np.eye(width), 0, 1e-6
    )
    if not (weights.min() > 0 and weights.max() <= 1 and falling and turns):
        raise ValueError("the mixture is not one of Gaussians")
    return arrays
