"""alphacsc's three estimators."""

from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError

from .._options import Settings
from .._types import Array
from . import _fitting, _translate
from .init_dict import init_dictionary
from .learn_d_z_multi import learn_d_z_multi
from .update_z_multi import update_z_multi
from .utils.convolution import construct_X_multi
from .utils.dictionary import get_D, get_uv

_SCHEDULE = ("alpha", "batch_size", "batch_selection")


class _Estimator(BaseEstimator):  # type: ignore[misc]
    _algorithm: ClassVar[str]
    _results: dict[str, Any]

    def _keep(self, arguments: dict[str, Any]) -> None:
        """Stores a constructor's arguments under their own names, as scikit-learn expects."""
        for name in self._get_param_names():
            setattr(self, name, arguments[name])
        self._results = {}
        _translate.check_z_solver("solver_z", self.solver_z, self.solver_z_kwargs)
        _translate.check_d_solver(self.rank1, self.solver_d, self.uv_constraint)

    def _result(self, name: str) -> Any:
        if name not in self._results:
            raise NotFittedError(f"this {type(self).__name__} has no {name} yet; call fit first")
        return self._results[name]

    def fit(self, X: Any, y: None = None) -> Self:
        """Learn atoms from (n_trials, n_channels, n_times)."""
        options = self.get_params()
        schedule = {name: options.pop(name) for name in _SCHEDULE if name in options}
        pobj, times, D, z, self.reg_ = learn_d_z_multi(
            X,
            algorithm=self._algorithm,
            algorithm_params=schedule,
            name=type(self).__name__,
            **options,
        )
        self._results = {"pobj": pobj, "times": times, "dictionary": D, "z_hat": z}
        self.n_channels_ = np.shape(X)[1]
        return self

    def fit_transform(self, X: Any, y: None = None) -> Array:
        """`fit`, and return `z_hat_`."""
        return self.fit(X).z_hat_

    def transform(self, X: Any) -> Array:
        """The (n_trials, n_atoms, n_times_valid) activations in `X`."""
        D = self._result("dictionary")
        z, _, _ = update_z_multi(X, D, self.reg_, n_jobs=self.n_jobs)
        if self.unbiased_z_hat:
            z, _, _ = update_z_multi(X, D, 0, z, freeze_support=True, n_jobs=self.n_jobs)
        return z

    def transform_inverse(self, z_hat: Any) -> Array:
        """The signal that `z_hat` stands for."""
        return construct_X_multi(z_hat, self._result("dictionary"), self.n_channels_)

    @property
    def D_hat_(self) -> Array:
        """(n_atoms, n_channels, n_times_atom)."""
        D: Array = self._result("dictionary")
        return D if D.ndim == 3 else get_D(D, self.n_channels_)

    @property
    def uv_hat_(self) -> Array:
        """Rows [u, v]."""
        D: Array = self._result("dictionary")
        return get_uv(D) if D.ndim == 3 else D

    @property
    def u_hat_(self) -> Array:
        """The spatial patterns."""
        return self.uv_hat_[:, : self.n_channels_]

    @property
    def v_hat_(self) -> Array:
        """The waveforms."""
        return self.uv_hat_[:, self.n_channels_ :]

    @property
    def z_hat_(self) -> Array:
        """The activations in the signal that was fitted."""
        return np.asarray(self._result("z_hat"))

    @property
    def pobj_(self) -> list[float]:
        """The objective for X over its standard deviation: at z = 0, then after each step."""
        return list(self._result("pobj"))

    @property
    def times_(self) -> list[float]:
        """The seconds that each of those steps took."""
        return list(self._result("times"))


class _WholeSignal(_Estimator):
    def __init__(
        self,
        n_atoms: int,
        n_times_atom: int,
        reg: float = 0.1,
        n_iter: int = 60,
        n_jobs: int = 1,
        solver_z: str = "lgcd",
        solver_z_kwargs: dict[str, Any] | None = None,
        unbiased_z_hat: bool = False,
        solver_d: str = "auto",
        solver_d_kwargs: dict[str, Any] | None = None,
        rank1: bool = True,
        window: bool = False,
        uv_constraint: str = "auto",
        lmbd_max: str = "scaled",
        eps: float = 1e-10,
        D_init: Any = None,
        verbose: int = 10,
        random_state: Any = None,
        sort_atoms: bool = False,
    ) -> None:
        self._keep(locals())


class BatchCDL(_WholeSignal):
    """Learns all atoms at once, from the whole signal."""

    _algorithm = "batch"


class GreedyCDL(_WholeSignal):
    """Adds atoms one at a time, each from the worst-explained chunk, then learns them together."""

    _algorithm = "greedy"


class OnlineCDL(_Estimator):
    """Learns from a few trials at a time, weighting earlier ones by `alpha`."""

    _algorithm = "online"

    def __init__(
        self,
        n_atoms: int,
        n_times_atom: int,
        reg: float = 0.1,
        n_iter: int = 60,
        n_jobs: int = 1,
        solver_z: str = "lgcd",
        solver_z_kwargs: dict[str, Any] | None = None,
        unbiased_z_hat: bool = False,
        solver_d: str = "auto",
        solver_d_kwargs: dict[str, Any] | None = None,
        rank1: bool = True,
        window: bool = False,
        uv_constraint: str = "auto",
        lmbd_max: str = "scaled",
        eps: float = 1e-10,
        D_init: Any = None,
        alpha: float = 0.8,
        batch_size: int = 1,
        batch_selection: str = "random",
        verbose: int = 10,
        random_state: Any = None,
    ) -> None:
        self._keep(locals())

    def _begin(self, X: Array) -> tuple[_fitting.Run, Settings]:
        shape = (self.n_atoms, self.n_times_atom)
        start = init_dictionary(
            X, *shape, "separate", self.rank1, self.window, self.D_init, self.random_state
        )
        given = {
            name: getattr(self, name) for name in ("rank1", "window", "n_iter", "eps", "n_jobs")
        }
        options = _fitting.settings(
            X, start, shape, self.reg, _translate.is_scaled(self.lmbd_max), **given
        )
        return _fitting.begin_online(X, options), options

    def partial_fit(self, X: Any, y: None = None) -> Array:
        """One step on a batch, whose activations are returned. A fixed `reg` is in X's units."""
        X = _translate.signals(X)
        run, options = self._results.get("stream") or self._begin(X)
        _fitting.step_online(run, X, options, self.alpha)
        _fitting.warn_if_silent(run.model)
        self.reg_, self.n_channels_ = run.model.penalty, X.shape[1]
        self.z_hat = run.z()[:, run.order]
        D = _translate.dictionary(run.model.atoms)[run.order]
        self._results = {"stream": (run, options), "dictionary": D, "z_hat": self.z_hat}
        return self.z_hat
