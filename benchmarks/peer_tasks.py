"""What peers.py runs in the peers' environment. Each task prints a line once it is warm."""

import contextlib
import io
import os
import pickle
import sys
import time
from pathlib import Path

import numpy as np


def publish(result):
    """Whole or not at all, since the process may be killed at any moment."""
    partial = Path(sys.argv[2] + ".partial")
    partial.write_bytes(pickle.dumps(result))
    partial.replace(sys.argv[2])


def alphacsc_trace(X, start, length, **options):
    """Seconds and objective for each iteration, and at the end the seconds of each step."""
    import alphacsc

    options |= {
        "D_init": start,
        "n_jobs": min(len(X), os.cpu_count()),
        "verbose": 0,
        "raise_on_increase": False,
    }
    with contextlib.redirect_stdout(io.StringIO()):
        alphacsc.learn_d_z_multi(
            X[..., : 3 * length], len(start), length, **options | {"n_iter": 1}
        )
    print("warm", flush=True)
    clock = []

    def record(_, pobj):
        clock.append(time.perf_counter())
        if pobj:
            publish((np.diff(clock), pobj[2::2], None))

    pobj, steps, *_ = alphacsc.learn_d_z_multi(X, len(start), length, callback=record, **options)
    publish((np.add(steps[1::2], steps[2::2]), pobj[2::2], steps))


def sporco_trace(X, start, reg, eps):
    from sporco.dictlrn.cbpdndl import ConvBPDNDictLearn

    def record(solver):
        stats = solver.getitstat()
        publish((np.diff([0, *stats.Time]), stats.ObjFun, None))
        # One of its iterations is a single ADMM step, so progress is judged over many.
        recent = stats.ObjFun[-50:]
        return len(recent) == 50 and np.ptp(recent) < eps * recent[-1]

    coding = {"NonNegCoef": True, "NoBndryCross": True}
    options = {"MaxMainIter": 10**6, "AccurateDFid": True, "CBPDN": coding, "Callback": record}
    # With so few trials, this ADMM update converges much sooner than the consensus one.
    options = ConvBPDNDictLearn.Options(options, dmethod="ism")
    signal, atoms = (X[:, 0].T, start[:, 0].T) if X.shape[1] == 1 else (X.T, start.T)
    solver = ConvBPDNDictLearn(atoms, signal, reg, options, dmethod="ism", dimK=1, dimN=1)
    print("warm", flush=True)
    solver.solve()


def alphacsc_fit(X, start, length, reg, n_iter):
    """Seconds, λ, and the first and the last objective, with alphacsc's defaults."""
    from alphacsc import BatchCDL

    def fit(X, n_iter):
        options = {"reg": reg, "D_init": start, "n_jobs": 2, "verbose": 0, "random_state": 0}
        return BatchCDL(len(start), length, n_iter=n_iter, **options).fit(X)

    with contextlib.redirect_stdout(io.StringIO()):
        fit(X[:2, :, : 3 * length], 1)
    print("warm", flush=True)
    began = time.perf_counter()
    model = fit(X, n_iter)
    publish((time.perf_counter() - began, model.reg_, model.pobj_[0], model.pobj_[-1]))


def alphacsc_calls(calls):
    import alphacsc

    print("warm", flush=True)
    publish([getattr(alphacsc, name)(X, **options) for name, X, options in calls])


if __name__ == "__main__":
    task, arguments = pickle.loads(Path(sys.argv[1]).read_bytes())
    globals()[task](**arguments)
