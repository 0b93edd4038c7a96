"""What is known about an operator."""

from .analysis import Analysis, analysis_of
from .centring import centred_matrices, centred_operator
from .factors import factorise
from .instrument import instrument_of

__all__ = [
    "Analysis",
    "analysis_of",
    "centred_matrices",
    "centred_operator",
    "factorise",
    "instrument_of",
]
