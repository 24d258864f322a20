"""The engine's fits, reported as alphacsc reports its own."""

import time
import warnings
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .. import _native
from .._activations import Activations
from .._memory import require_for_solver
from .._model.arrays import named_arrays, solution_from
from .._options import Settings, choice, count, positive, threads
from .._records import Codes, Solution
from .._types import Array
from . import _translate


@dataclass
class Run:
    """A model of the engine, with alphacsc's record of how it came about."""

    model: Solution
    origins: Array
    """Where each of the model's atoms stood in the start."""
    pobj: list[float]
    times: list[float]

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"model": named_arrays(self.model)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, model=solution_from(state["model"]))

    @property
    def order(self) -> Array:
        """The model's atoms in the order of the start."""
        return np.argsort(self.origins)

    def z(self, found: Codes | None = None) -> Array:
        return Activations(found or self.model.codes, len(self.origins)).toarray()


def settings(
    X: Array, start: Array | str, shape: tuple[Any, Any], reg: Any, scaled: bool, **given: Any
) -> Settings:
    """The paper's problem on `X`. A `reg` that is not `scaled` is λ in the data's units."""
    n_atoms = count("n_atoms", shape[0], 1, _native.MAX_ATOMS)
    length = count("n_times_atom", shape[1], 1, _native.MAX_TIMES_ATOM)
    n_threads, reg = threads(given["n_jobs"]), positive("reg", reg)
    require_for_solver((n_atoms, X.shape[1], length), n_threads, 8.0 * n_atoms * X[:, 0].size)
    init = start if isinstance(start, str) else _translate.atoms(start, X.shape[1])
    if scaled and not isinstance(init, str):
        # The engine would first bring the start to unit norm, which alphacsc does not.
        reg *= max(*_native.lambda_max(_translate.data(X), init), 1e-300)
    return Settings(
        n_atoms=n_atoms,
        n_times_atom=length,
        reg=reg,
        absolute=not (scaled and isinstance(init, str)),
        rank1=bool(given["rank1"]),
        window=bool(given["window"]),
        init=init,
        paper_solver=False,
        max_iter=count("n_iter", given["n_iter"], 0, 2**62),
        tol=max(0.0, float(given["eps"])),
        double=False,
        n_threads=n_threads,
        seed=0,
    )


def _energies(X: Array) -> Array:
    return np.asarray(np.einsum("npt,npt->n", X, X, dtype=float) / 2)


def _only_encode(X: Array, options: Settings) -> Solution:
    return _native.fit(
        _translate.data(X), replace(options, max_iter=0), lambda *_: False, None, None
    )


def warn_if_silent(model: Solution) -> None:
    if not len(model.codes.value):
        warnings.warn("nothing activates: `reg` is too large, so no atom was learnt", stacklevel=3)


def batch(X: Array, options: Settings, enough: float) -> Run:
    """Stops early once the objective is below `enough`."""
    times, last = [0.0], time.perf_counter()

    def progress(iteration: int, objective: float, update_seconds: float, _: float) -> bool:
        nonlocal last
        if iteration:
            previous, last = last, time.perf_counter()
            times.extend([last - previous - update_seconds, update_seconds])
        return objective < enough

    model = _native.fit(_translate.data(X), options, progress, None, None)
    # The engine ends on one Z-step more than alphacsc does; the last entry includes it.
    steps = model.steps.tolist()
    pobj = [float(_energies(X).sum()), *steps[:-2], *steps[2:][-1:]]
    return Run(model, model.origins, pobj, times)


def begin_online(X: Array, options: Settings) -> Run:
    model = _only_encode(X, options)
    return Run(model, model.origins, [], [])


def step_online(run: Run, X: Array, options: Settings, alpha: float) -> None:
    # The start's statistics only served to set the scale, so the first step forgets them.
    forgetting = positive("alpha", alpha, or_zero=True) if len(run.model.steps) > 1 else 0.0
    run.model = _native.partial_fit(_translate.data(X), options, run.model, forgetting)
    run.origins = run.origins[run.model.origins]


def _batches(n_trials: int, n_iter: int, size: Any, selection: Any, rng: Any) -> Iterable[Array]:
    size = count("batch_size", size, 1, n_trials)
    if choice("batch_selection", selection, "random", "cyclic") == "random":
        return (rng.choice(n_trials, size, replace=False) for _ in range(n_iter))
    return (np.arange(step * size, (step + 1) * size) % n_trials for step in range(n_iter))


def online(
    X: Array,
    options: Settings,
    enough: float,
    rng: Any,
    alpha: float = 0.8,
    batch_size: int = 1,
    batch_selection: str = "random",
) -> Run:
    batches = _batches(len(X), options.max_iter, batch_size, batch_selection, rng)
    run, costs = begin_online(X, options), _energies(X)
    pobj, times = [float(costs.sum())], [0.0]
    for trials in batches:
        began = time.perf_counter()
        step_online(run, X[trials], options, alpha)
        times += [time.perf_counter() - began, 0.0]
        for objective in run.model.steps[-2:]:
            costs[trials] = objective / len(trials)
            pobj.append(float(costs.sum()))
        if pobj[-1] < enough:
            break
    learnt = _translate.atoms(_translate.dictionary(run.model.atoms), X.shape[1])
    model = _only_encode(X, replace(options, init=learnt, reg=run.model.penalty, absolute=True))
    pobj[-1] = float(model.steps[-1])
    return Run(model, run.origins[model.origins], pobj, times)
