"""What is known about an operator."""

from .analysis import Analysis, analysis_of

__all__ = ["Analysis", "analysis_of"]
