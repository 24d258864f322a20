"""How much sooner than alphacsc the solver reaches its objective, at the paper's sizes."""

import time

import neuroatoms as na
import numpy as np
from neuroatoms.compat.init_dict import init_dictionary

from . import peers
from .common import Setup, table

# (trials, channels, times), atoms, atom length, λ over λ_max
PROBLEMS = {
    "EEG": ((6, 64, 20_000), 20, 80, 0.1),
    "Epochs": ((103, 204, 900), 25, 150, 0.2),
    "One long signal": ((1, 102, 41_584), 25, 150, 0.1),
    "One channel": ((2, 1, 134_700), 8, 128, 0.1),
    "Five channels": ((2, 5, 134_700), 8, 128, 0.1),
    "Short atoms": ((2, 1, 134_700), 8, 16, 0.1),
    "Dense code": ((2, 5, 13_470), 8, 128, 0.01),
    "Dense code, many channels": ((10, 204, 26_940), 2, 128, 0.005),
}
PEER_ITERATIONS, MOST_ITERATIONS = 5, 25
# The share of alphacsc's decrease of the objective that may be missing.
SHORTFALL = 1e-3


def fit(X, start, reg, n_iter):
    atoms = tuple(np.hsplit(start, [X.shape[1]]))
    model = na.CDL(len(start), reg=reg, init=atoms, max_iter=n_iter, tol=0, n_jobs=2, verbose=False)
    began = time.perf_counter()
    return model.fit(X), time.perf_counter() - began


def objective(X, model, penalty) -> float:
    """From the atoms and activations, and not from the solver's own account."""
    z = model.activations_
    return 0.5 * np.sum((X - model.inverse_transform(z)) ** 2) + penalty * sum(a.sum() for a in z)


def race(X, n_atoms, length, reg) -> list[str]:
    start = init_dictionary(X, n_atoms, length, D_init="chunk", random_state=0)
    (theirs, penalty, first, last), _ = peers.run(
        "alphacsc_fit", None, X=X, start=start, length=length, reg=reg, n_iter=PEER_ITERATIONS
    )
    for n_iter in range(1, MOST_ITERATIONS + 1):
        if objective(X, fit(X, start, reg, n_iter)[0], penalty) <= last + SHORTFALL * (
            first - last
        ):
            ours = np.median([fit(X, start, reg, n_iter)[1] for _ in range(3)])
            return [f"{theirs:.0f}", f"{ours:.2f}", f"{theirs / ours:,.0f}"]
    return [f"{theirs:.0f}", "not reached", ""]


def run(setup: Setup) -> str:
    rows = []
    for name, (shape, *problem) in PROBLEMS.items():
        X = setup.signal(*shape)
        rows.append([name, " × ".join(f"{n:,}" for n in X.shape), *problem, *race(X, *problem)])
        print(*rows[-1], sep=" | ", flush=True)  # each takes minutes
    header = ["problem", "trials × channels × times", "K", "L", "λ / λ_max"]
    return table([*header, "alphacsc, s", "neuroatoms, s", "ratio"], rows)
