"""What is known of a signal before it is measured, for ``recover(prior=...)``.

A prior is immutable, and can be pickled and shared by threads.
"""

from ._dense import Gaussian, Symbols
from ._external import Denoiser
from ._frames import Image, Waveform
from ._learned import Learned
from ._sparse import Joint, Sparse

__all__ = ["Denoiser", "Gaussian", "Image", "Joint", "Learned", "Sparse", "Symbols", "Waveform"]
