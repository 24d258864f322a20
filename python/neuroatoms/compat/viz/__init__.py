"""Plots, at the module paths that alphacsc has them."""
