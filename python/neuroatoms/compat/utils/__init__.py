"""Helpers, at the module paths that alphacsc has them."""

from . import convolution, dictionary, signal

__all__ = ["convolution", "dictionary", "signal"]
