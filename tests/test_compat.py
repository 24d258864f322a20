"""alphacsc's interface. `make bench` compares the results with the real package."""

import pickle

import numpy as np
import pytest
from helpers import LENGTH, likeness, objective, planted, reconstruct
from neuroatoms.compat import (
    BatchCDL,
    GreedyCDL,
    OnlineCDL,
    construct_X,
    learn_d_z,
    learn_d_z_multi,
)
from neuroatoms.compat.init_dict import init_dictionary
from neuroatoms.compat.update_z_multi import update_z_multi
from neuroatoms.compat.utils.convolution import construct_X_multi
from neuroatoms.compat.utils.dictionary import get_D, get_lambda_max, get_uv
from neuroatoms.compat.utils.signal import split_signal
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

X, U, V = planted()
X = 1e-6 * X
UV, D = np.c_[U, V], U[:, :, None] * V[:, None]
RECIPE = {
    "rank1": True,
    "uv_constraint": "separate",
    "window": True,
    "unbiased_z_hat": True,
    "D_init": "chunk",
    "lmbd_max": "scaled",
    "solver_z": "lgcd",
    "solver_z_kwargs": {"tol": 1e-3, "max_iter": 100_000},
    "solver_d": "alternate_adaptive",
    "solver_d_kwargs": {"max_iter": 300},
    "sort_atoms": True,
    "n_jobs": 40,
    "random_state": 0,
}


@pytest.mark.parametrize("estimator", [BatchCDL, GreedyCDL])
def test_the_common_recipe(estimator):
    model = pickle.loads(pickle.dumps(clone(estimator(2, LENGTH, **RECIPE)).fit(X)))
    assert (model.u_hat_.shape, model.v_hat_.shape) == ((2, 4), (2, LENGTH))
    assert_array_equal(model.D_hat_, get_D(model.uv_hat_, 4))
    assert len(model.pobj_) == len(model.times_) and np.all(np.diff(model.pobj_) <= 0)
    assert_allclose(model.pobj_[0], 0.5 * np.sum((X / X.std()) ** 2))
    parts = [np.var(reconstruct(model.z_hat_[:, [k]], model.D_hat_[[k]])) for k in range(2)]
    assert parts[0] >= parts[1]
    fitted, again = (model.transform_inverse(z) for z in (model.z_hat_, model.transform(X)))
    assert np.linalg.norm(again - fitted) < 0.02 * np.linalg.norm(fitted)
    # Unbiased amplitudes leave a residual that is orthogonal to what they explain.
    assert abs(np.vdot(X - fitted, fitted)) < 1e-4 * np.vdot(fitted, fitted)


@pytest.mark.parametrize("start", [UV, UV[::-1], D, D[::-1]])
def test_units_and_the_order_of_atoms_are_alphacscs(start):
    rank1, std = start.ndim == 2, X.std()
    pobj, _, D_hat, z_hat, reg = learn_d_z_multi(X, 2, LENGTH, 5, reg=2, D_init=start, rank1=rank1)
    assert_allclose(reg, 2 * std)
    assert_allclose(np.abs(D_hat), np.abs(start), atol=0.05)
    whole = get_D(D_hat, 4) if rank1 else D_hat
    assert_allclose(pobj[-1], objective(X, z_hat, whole, reg) / std**2, rtol=1e-5)
    assert_allclose(
        BatchCDL(2, LENGTH, D_init=start, rank1=rank1).fit(X).reg_,
        0.1 * get_lambda_max(X, start).max(),
    )
    assert (
        len(learn_d_z_multi(X, 2, LENGTH, D_init=start, rank1=rank1, stopping_pobj=pobj[0])[0]) == 3
    )


def test_univariate_functions_put_atoms_first():
    signal = planted(n_channels=1)[0][:, 0]
    pobj, _, d_hat, z_hat, reg = learn_d_z(signal, 2, LENGTH, reg=0.1, n_iter=9, ds_init=V)
    assert (
        z_hat.shape == (2, 3, 2001 - LENGTH)
        and reg == pytest.approx(0.1)
        and likeness(d_hat, V) > 0.98
    )
    assert_allclose(
        pobj[-1], 0.5 * np.sum((signal - construct_X(z_hat, d_hat)) ** 2) + 0.1 * z_hat.sum(), 1e-5
    )


def test_online_learning():
    start = UV + 0.1 * np.random.default_rng(0).standard_normal(UV.shape)
    fitted = OnlineCDL(2, LENGTH, n_iter=12, D_init=start, batch_size=2, random_state=0).fit(X)
    assert len(fitted.pobj_) == 25
    assert_allclose(
        fitted.pobj_[-1], objective(X, fitted.z_hat_, fitted.D_hat_, fitted.reg_) / X.var(), 1e-5
    )
    streamed = OnlineCDL(2, LENGTH, D_init=start)
    for trial in [*X] * 4:
        streamed = pickle.loads(pickle.dumps(streamed))
        assert streamed.partial_fit(trial[None]).shape == (1, 2, 2001 - LENGTH)
    for model in (fitted, streamed):
        assert (
            np.abs(np.sum(model.u_hat_ * U, axis=1)).min() > 0.99
            and likeness(model.v_hat_, V) > 0.99
        )


def test_update_z_multi_takes_one_lambda_for_each_atom():
    regs = np.array([[0.1], [0.4]]) * get_lambda_max(X, UV)
    z, _, _ = update_z_multi(X, UV, regs)
    assert_allclose(get_lambda_max(X - construct_X_multi(z, UV, 4), D), regs, rtol=1e-4)
    assert_allclose(update_z_multi(X, D, regs, z0=z)[0], z, atol=1e-4 * z.max())


def test_helpers():
    assert_allclose(get_D(get_uv(3 * D), 4), D, atol=1e-9)
    z = np.random.default_rng(0).standard_normal((2, 2, 9))
    assert_allclose(construct_X_multi(z, D), reconstruct(z, D), atol=1e-12)
    assert_array_equal(split_signal(X[0], 3, apply_window=False)[2], X[0, :, 1332:1998])
    assert_array_equal(split_signal(X[0], 2)[:, :, [0, -1]], 0)
    assert_array_equal(init_dictionary(X, 2, LENGTH, D_init=UV / 2), UV / 2)
    noise = np.random.RandomState(3).randn(2, 4, LENGTH)
    expected = noise / np.linalg.norm(noise, axis=(1, 2), keepdims=True)
    assert_allclose(init_dictionary(X, 2, LENGTH, rank1=False, random_state=3), expected)


@pytest.mark.parametrize(
    ("name", "call"),
    [
        ("per_atom", lambda: BatchCDL(2, LENGTH, lmbd_max="per_atom").fit(X)),
        ("uv_constraint='joint'", lambda: BatchCDL(2, LENGTH, solver_d="joint").fit(X)),
        ("callback", lambda: learn_d_z_multi(X, 2, LENGTH, callback=print)),
        ("sample_weights", lambda: learn_d_z(X[0], 2, LENGTH, sample_weights=X[0])),
        ("positive=False", lambda: update_z_multi(X, D, 1, positive=False)),
        ("return_ztz", lambda: update_z_multi(X, D, 1, return_ztz=True)),
        ("q=0.9", lambda: get_lambda_max(X, D, q=0.9)),
    ],
)
def test_what_is_lacking_is_refused_by_name(name, call):
    with pytest.raises(NotImplementedError, match=name):
        call()
