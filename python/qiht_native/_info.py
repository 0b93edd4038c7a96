"""The package's version, and a description of the build in use."""

from ._support import native
from ._support.machine import default_threads

__version__: str = native.core.version


def build_info() -> dict[str, str | int]:
    """Describe the build in use.

    Returns
    -------
    dict
        ``version``; ``isa``, the instruction set (``baseline``, ``avx2`` or ``avx512``); ``eigen``,
        Eigen's version; and ``threads``, the default number of threads.
    """
    return {
        "version": __version__,
        "isa": native.ISA,
        "eigen": native.core.eigen_version,
        "threads": default_threads(),
    }
