"""Shaping signals. The engine has no need of splits: one long signal uses all cores."""

from typing import Any

import numpy as np

from ..._options import count, real_array
from ..._types import Array
from .validation import check_dimension

__all__ = ["check_multivariate_signal", "check_univariate_signal", "fast_hilbert", "split_signal"]


def _tukey(length: int, share: float) -> Array:
    # Imported here, since scipy.signal takes longer to import than many fits take.
    from scipy.signal.windows import tukey

    return np.asarray(tukey(length, share))


def split_signal(X: Any, n_splits: int = 1, apply_window: bool = True) -> Array:
    """(n_splits, n_channels, n_times // n_splits), from one (n_channels, n_times) signal.

    The remainder is dropped. With `apply_window`, each piece fades over 5% at both ends.
    """
    X = real_array("X", X)
    if X.ndim != 2 and not (X.ndim == 3 and len(X) == 1):
        raise ValueError(f"X must be one signal of shape (n_channels, n_times), got {X.shape}")
    X, n_splits = X.reshape(X.shape[-2:]), count("n_splits", int(n_splits), 1, X.shape[-1])
    length = X.shape[1] // n_splits
    pieces = np.stack(np.hsplit(X[:, : n_splits * length], n_splits))
    return pieces * _tukey(length, 0.1) if apply_window else pieces


def fast_hilbert(array: Any) -> Array:
    """The analytic signal of one time course, which is padded with zeros to a power of two."""
    from scipy.signal import hilbert

    (length,) = check_dimension(array, "n_times")
    return np.asarray(hilbert(array, 1 << (length - 1).bit_length())[:length])


def check_univariate_signal(X: Any) -> Array:
    """(n_trials, 1, n_times), from (n_times,) or (n_trials, n_times)."""
    trials = np.atleast_2d(X)
    check_dimension(trials, "n_trials, n_times")
    return np.asarray(trials[:, None])


def check_multivariate_signal(X: Any) -> Array:
    """(n_trials, n_channels, n_times), from that or (n_channels, n_times)."""
    trials = np.asarray(X)[None] if np.ndim(X) == 2 else np.asarray(X)
    check_dimension(trials)
    return trials
