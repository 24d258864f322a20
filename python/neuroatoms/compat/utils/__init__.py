"""Helpers, at the module paths that alphacsc has them."""

from . import convolution, dictionary, signal, validation

__all__ = ["convolution", "dictionary", "signal", "validation"]
