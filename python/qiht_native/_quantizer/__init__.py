"""Scalar quantizers, their design, and the reading of what they produce."""

from .scalar import MAX_BITS, Quantizer, checked_codes, checked_quantizer, native_quantizer

__all__ = ["MAX_BITS", "Quantizer", "checked_codes", "checked_quantizer", "native_quantizer"]
