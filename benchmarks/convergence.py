"""Objective against time, and time to a relative precision of 1e-3, as in the paper's figure 1."""

import time

import matplotlib.pyplot as plt
import neuroatoms as na
import numpy as np
from neuroatoms.compat.init_dict import init_dictionary
from neuroatoms.compat.utils.dictionary import get_D, get_lambda_max

from . import peers
from .common import RESULTS, Setup, table

N_ATOMS, LENGTH, N_TIMES = 2, 64, 4000
SHARES = (0.03, 0.1, 0.3)
PRECISION, TOLERANCE = 1e-3, 1e-5


def ours(X, start, reg, solver):
    clock = [time.perf_counter()]
    model = na.CDL(
        N_ATOMS, reg=reg, reg_mode="absolute", init=tuple(np.hsplit(start, [X.shape[1]])),
        solver=solver, max_iter=1000, tol=TOLERANCE, verbose=False,
        callback=lambda _: clock.append(time.perf_counter()),
    ).fit(X)  # fmt: skip
    return (np.diff(clock), model.objective_, None), False


def traces(X, share, cap):
    """For each solver: seconds so far, objective over its minimum less 1, and whether capped."""
    start = init_dictionary(X, N_ATOMS, LENGTH, D_init="chunk", random_state=0)
    reg = share * get_lambda_max(X, start).max()
    runs = {f"neuroatoms {solver}": ours(X, start, reg, solver) for solver in ("auto", "paper")}
    common = {"X": X, "reg": reg, "eps": TOLERANCE}
    for name, solver in [("LGCD", "lgcd"), ("FISTA", "fista"), ("L-BFGS", "l-bfgs")]:
        options = {"start": start, "length": LENGTH, "solver_z": solver, "n_iter": 1000}
        runs[f"alphacsc {name}"] = peers.run("alphacsc_trace", cap, **common, **options)
    runs["SPORCO ADMM"] = peers.run("sporco_trace", cap, **common, start=get_D(start, X.shape[1]))

    def trace(result, capped):
        seconds, objective, _ = result or ([], [], None)
        # Solvers end in different minima. One that was cut off is held to ours, if that is lower.
        lowest = min([*objective, *runs["neuroatoms auto"][0][1][-1:]] if capped else objective)
        return np.cumsum(seconds), np.array(objective) / lowest - 1, capped

    return {name: trace(*run) for name, run in runs.items()}


def run(setup: Setup) -> str:
    counts, rows = sorted({1, min(5, setup.n_channels)}), []
    figure, axes = plt.subplots(
        len(counts), 2, figsize=(11, 3.6 * len(counts)), squeeze=False, layout="constrained"
    )
    for n_channels, (curves, bars) in zip(counts, axes, strict=True):
        for place, share in enumerate(SHARES):
            found = traces(setup.signal(2, n_channels, N_TIMES), share, setup.cap)
            rows.append([n_channels, share])
            for index, (name, (seconds, excess, capped)) in enumerate(found.items()):
                reached = seconds[excess <= PRECISION]
                # Under a cap, nearness to a run's own last value shows nothing.
                known = len(reached) and not (capped and reached[0] > 0.5 * seconds[-1])
                rows[-1].append(
                    f"{reached[0]:.2g}"
                    if known
                    else f"> {setup.cap:g} (cap)"
                    if not len(reached)
                    else f"≥ {reached[0]:.2g} (cap)"
                )
                height = reached[0] if len(reached) else setup.cap
                bars.bar(
                    place + (index - 2.5) / 7,
                    height,
                    1 / 7,
                    color=f"C{index}",
                    hatch="" if known else "//",
                )
                if share == SHARES[1]:
                    curves.loglog(seconds, excess.clip(min=1e-6), label=name)
        title = f"{n_channels} channel{'s' * (n_channels > 1)}"
        curves.axhline(PRECISION, color="gray", linestyle=":")
        curves.set(
            title=f"{title}, λ = {SHARES[1]} λ_max",
            xlabel="seconds",
            ylabel="objective above its minimum",
        )
        bars.set(
            title=f"{title} (hatched: hit the cap)",
            yscale="log",
            ylabel="seconds to 1e-3",
            xlabel="λ / λ_max",
        )
        bars.set_xticks(range(len(SHARES)), SHARES)
    figure.legend(*curves.get_legend_handles_labels(), loc="outside upper center", ncols=6)
    figure.savefig(RESULTS / "convergence.png", dpi=90)
    return table(["channels", "λ / λ_max", *found], rows)
