"""Simulated signals with known atoms."""

from typing import Any

import numpy as np

from .._options import count
from .._types import Array
from .utils.convolution import construct_X
from .utils.validation import check_random_state

__all__ = ["simulate_data"]


def _waveform(index: int, length: int) -> Array:
    """A triangle, a square and a sine of one cycle; then the three with two cycles, and so on."""
    cycles, kind = index // 3 + 1, index % 3
    ramp, wave = np.linspace(0, 1, length // (2 * cycles)), np.zeros(length)
    cycle = np.r_[ramp, ramp[::-1]] if kind == 0 else np.repeat([1, -1], len(ramp))
    wave[: cycles * len(cycle)] = np.tile(cycle, cycles)
    if kind == 2:
        wave = np.sin(np.linspace(0, 2 * np.pi * cycles, length))
    wave -= wave.mean()
    if not wave.any():
        raise ValueError(f"{length} samples cannot hold {index + 1} shapes; raise n_times_atom")
    return np.asarray(wave / np.linalg.norm(wave))


def simulate_data(
    n_trials: int,
    n_times: int,
    n_times_atom: int,
    n_atoms: int,
    random_state: Any = 42,
    constant_amplitude: bool = False,
) -> tuple[Array, Array, Array]:
    """Noiseless trials in which each atom occurs once. Returns X, the atoms, and z.

    Their shapes are (n_trials, n_times), (n_atoms, n_times_atom) and (n_atoms, n_trials, times).
    """
    n_trials, n_atoms = count("n_trials", n_trials, 1, 2**31), count("n_atoms", n_atoms, 1, 2**31)
    length = count("n_times_atom", n_times_atom, 1, count("n_times", n_times, 1, 2**31))
    atoms = np.array([_waveform(index, length) for index in range(n_atoms)])
    rng, z = check_random_state(random_state), np.zeros((n_atoms, n_trials, n_times - length + 1))
    onsets = rng.randint(z.shape[2], size=(n_atoms, n_trials, 1))
    sizes = 1.0 if constant_amplitude else rng.uniform(size=(n_trials, n_atoms)).T[..., None]
    np.put_along_axis(z, onsets, sizes, axis=2)
    return construct_X(z, atoms), atoms, z
