"""The known-boundary estimator."""

from collections.abc import Callable, Sequence
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin, clone
from sklearn.gaussian_process.kernels import Kernel
from sklearn.utils import Tags

from ._boundaries import AnyBoundary
from ._geometry.inputs import Columns, Inputs
from ._limits import MAX_COVARIANCE_SIZE, MAX_PROJECTIONS, MAX_RUNS
from ._model import fitting
from ._model.candidates import kernel_without_runs
from ._model.gradient import mean_gradient
from ._model.mixture import Mixture
from ._model.prediction import batches
from ._model.runs import check_runs, check_unseen
from ._model.settings import Settings
from ._model.tuning import likelihood_of
from ._parameters import require
from ._predictor import PredictorMixin, squeezed
from ._threads import blas_for
from ._typing import Array, Seed


class KnownBoundaryGPRegressor(PredictorMixin, MultiOutputMixin, RegressorMixin, BaseEstimator):
    """Gaussian-process regression that conditions exactly on known boundaries.

    With a kernel and no boundaries, this is scikit-learn's ``GaussianProcessRegressor``.
    Before ``fit`` it predicts from the boundaries alone.

    Parameters
    ----------
    kernel : Kernel, default=None
        The prior covariance. With boundaries it must be one product correlation,
        optionally times a ``ConstantKernel`` and plus a ``WhiteKernel``. None fits a few
        adaptive and stationary kernels, whatever the units of the data, and averages those
        that do well. Its variance allows for the uncertainty in the hyperparameters.
    boundaries : sequence of Boundary or ObliqueBoundary, default=()
        Where the simulator is known, in the units that ``fit`` gets.
    mean : float, callable, {"constant", "linear", "quadratic"} or None, default=None
        The prior mean, in the units of X and y. A callable gets a batch of rows, as a
        boundary's function does. A name is a trend in the active inputs, whose
        coefficients are estimated. None is ``"constant"`` where ``kernel`` is None, and
        otherwise zero, or the runs' mean under ``normalize_y``.
    input_transformer : transformer, default=None
        A monotone transformer of each column on its own, cloned and fitted in ``fit``.
        The kernel sees its output, while the boundaries stay in raw units.
    alpha : float or array-like of shape (n_runs,), default=1e-10
        Added to the diagonal of the runs' covariance. Where ``kernel`` is None it is a
        fraction of the prior variance. Zero also forbids any rescue jitter.
    optimizer : "fmin_l_bfgs_b", callable or None, default="fmin_l_bfgs_b"
        A callable is used as ``optimizer(objective, theta, bounds=bounds)`` and returns
        the best ``theta`` and its value. None keeps the hyperparameters as given.
    n_restarts_optimizer : int, default=0
        How many further, random starts the optimiser gets.
    normalize_y : bool, default=False
        Whether the kernel describes standardised outputs. The boundaries' values are
        scaled with them.
    copy_X_train : bool, default=True
        Whether to keep a copy of the runs, and not a reference.
    n_targets : int, default=None
        The number of outputs, for predicting before ``fit``.
    n_jobs : int, default=None
        The threads for predicting, and the joblib workers for the optimiser's starts.
    random_state : int, Generator, RandomState or None, default=None
        The source of the optimiser's random starts.
    check_conflicts : bool, default=True
        Whether ``fit`` checks the boundaries against each other and against the runs.
        See :class:`BoundaryConflictWarning`.
    max_runs : int, default=20_000
        More runs than this are refused.
    max_projections : int, default=100_000
        Boundaries that need more projections of one point than this are refused.
    max_covariance_size : int, default=400_000_000
        A predicted covariance with more entries than this is refused.

    Attributes
    ----------
    kernel_ : Kernel
        The fitted prior kernel, before the boundaries adjust it. Where ``kernel`` is None
        it is the best product kernel of those averaged, and ``L_``, ``alpha_`` and the
        likelihood are that kernel's.
    X_train_ : ndarray of shape (n_runs, n_features)
        The runs' inputs, in raw units.
    y_train_ : ndarray of shape (n_runs,) or (n_runs, n_outputs)
        The runs' outputs, standardised under ``normalize_y``.
    support_ : ndarray of shape (n_support,)
        The runs that are factorised: all but those on a boundary, which add nothing.
    L_ : ndarray of shape (n_support, n_support)
        The lower Cholesky factor of those runs' covariance given the boundaries. Where
        outputs need separate factorisations, this, ``support_`` and ``alpha_`` are lists,
        in the order of each group's first output.
    alpha_ : ndarray of shape (n_support,) or (n_support, n_outputs)
        The runs' weights in the predicted mean.
    jitter_ : float
        The fraction of its own diagonal that was added to make that covariance
        positive definite. Usually zero.
    log_marginal_likelihood_value_ : float
        The log likelihood of the runs given the boundaries, at ``kernel_``.
    n_features_in_ : int
        The number of inputs.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, where X had names.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_kbe import Boundary, KnownBoundaryGPRegressor
    >>> X = np.random.default_rng(0).random((12, 2))
    >>> y = X[:, 1] * np.exp(-X[:, 0])
    >>> no_decay = Boundary({0: 0.0}, lambda X: X[:, 1])
    >>> model = KnownBoundaryGPRegressor(boundaries=[no_decay]).fit(X, y)
    >>> model.predict([[0.0, 0.25]], return_std=True)
    (array([0.25]), array([0.]))
    """

    __metadata_request__fit: ClassVar = {"noise_variance": True}
    __metadata_request__partial_fit: ClassVar = {"noise_variance": True}
    _shown = ("kernel_", "support_", "L_", "alpha_", "jitter_", "log_marginal_likelihood_value_")

    def __init__(
        self,
        kernel: Kernel | None = None,
        *,
        boundaries: Sequence[AnyBoundary] = (),
        mean: float | str | Callable[[Any], ArrayLike] | None = None,
        input_transformer: Any = None,
        alpha: ArrayLike = 1e-10,
        optimizer: str | Callable[..., Any] | None = "fmin_l_bfgs_b",
        n_restarts_optimizer: int = 0,
        normalize_y: bool = False,
        copy_X_train: bool = True,
        n_targets: int | None = None,
        n_jobs: int | None = None,
        random_state: Seed = None,
        check_conflicts: bool = True,
        max_runs: int = MAX_RUNS,
        max_projections: int = MAX_PROJECTIONS,
        max_covariance_size: int = MAX_COVARIANCE_SIZE,
    ) -> None:
        self.kernel = kernel
        self.boundaries = boundaries
        self.mean = mean
        self.input_transformer = input_transformer
        self.alpha = alpha
        self.optimizer = optimizer
        self.n_restarts_optimizer = n_restarts_optimizer
        self.normalize_y = normalize_y
        self.copy_X_train = copy_X_train
        self.n_targets = n_targets
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.check_conflicts = check_conflicts
        self.max_runs = max_runs
        self.max_projections = max_projections
        self.max_covariance_size = max_covariance_size

    def fit(self, X: ArrayLike, y: ArrayLike, noise_variance: ArrayLike | None = None) -> Self:
        """Fit the hyperparameters, and condition on the boundaries and the runs.

        Parameters
        ----------
        X : array-like of shape (n_runs, n_features)
            The runs' inputs.
        y : array-like of shape (n_runs,) or (n_runs, n_outputs)
            The runs' outputs.
        noise_variance : float or array-like of shape (n_runs,), default=None
            Each run's noise variance, in the units of y squared.

        Returns
        -------
        self : KnownBoundaryGPRegressor
            The fitted estimator. If ``fit`` fails, the estimator stays as it was.
        """
        return self._fit(X, y, noise_variance, None)

    def partial_fit(
        self, X: ArrayLike, y: ArrayLike, noise_variance: ArrayLike | None = None
    ) -> Self:
        """Add runs by extending the Cholesky factor. The first call is ``fit``.

        The kernel, the input transformer and the scaling of y stay as they were fitted.
        A trend's coefficients are estimated again.

        Parameters
        ----------
        X : array-like of shape (n_new, n_features)
            The new runs' inputs.
        y : array-like of shape (n_new,) or (n_new, n_outputs)
            Their outputs.
        noise_variance : float or array-like of shape (n_new,), default=None
            Their noise variances, in the units of y squared.

        Returns
        -------
        self : KnownBoundaryGPRegressor
            The estimator, conditioned on all runs so far.
        """
        if not self.__sklearn_is_fitted__():
            return self.fit(X, y, noise_variance)
        settings = self._mixture.problem.settings
        expected = "one number for partial_fit; give each run's variance as noise_variance"
        require(len(settings.alpha) == 1, "alpha", expected, self.alpha)
        runs = check_runs(self, settings, X, y, noise_variance, reset=False)
        return self._adopt(fitting.add_runs(self._mixture, runs))

    def predict_gradient(self, X: ArrayLike) -> Array:
        """Return the gradient of the predicted mean, in the units of X and y.

        Parameters
        ----------
        X : array-like of shape (n_queries, n_features)
            Where to differentiate.

        Returns
        -------
        gradient : ndarray of shape (n_queries, n_features) or (n_queries, n_features, n_outputs)
            The derivative along each input. Boundary functions are differenced along their
            boundaries, which leaves a relative error of about 1e-9.
        """
        mixture, X = self._mixture_for(X)
        on_vectors = mixture.problem.settings.on_vectors
        require(on_vectors, "kernel", "on vectors for a gradient", mixture.lead.kernel)
        gradient = np.empty((*X.shape, mixture.problem.runs.y.shape[1]))
        for rows, batch in batches(mixture.problem, X):
            members = ((mean_gradient(each, batch), None) for each in mixture.emulators)
            gradient[rows], _ = mixture.blend(members)
        return squeezed(gradient)

    def log_marginal_likelihood(
        self, theta: ArrayLike | None = None, eval_gradient: bool = False, clone_kernel: bool = True
    ) -> Any:
        """Return the log likelihood of the runs given the boundaries.

        A trend's coefficients take their best values at each ``theta``.

        Parameters
        ----------
        theta : array-like of shape (n_hyperparameters,), default=None
            Log hyperparameters, ordered as ``kernel_.theta``. None means the fitted ones.
        eval_gradient : bool, default=False
            Whether to return the gradient too. It needs ``theta``.
        clone_kernel : bool, default=True
            If False, ``kernel_.theta`` is set to ``theta``, as scikit-learn does.
            Predictions do not change.

        Returns
        -------
        value : float
            The log likelihood.
        gradient : ndarray of shape (n_hyperparameters,)
            Only with ``eval_gradient``.
        """
        if theta is None and eval_gradient:
            raise ValueError("Gradient can only be evaluated for theta!=None")
        emulator = self._fitted().lead
        if theta is None:
            return self.log_marginal_likelihood_value_
        theta, problem = np.array(theta, dtype=np.float64, ndmin=1), emulator.problem
        count = emulator.form.n_theta
        require(theta.shape == (count,), "theta", f"a vector of {count} entries", theta)
        if not clone_kernel:
            self.kernel_.theta = theta
        with blas_for(len(problem.runs)):
            likelihood = likelihood_of(problem, emulator.form, emulator.jitter > 0)
            evidence = likelihood(theta, eval_gradient)
        value = evidence.value + problem.log_jacobian
        return (value, evidence.gradient) if eval_gradient else value

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.requires_fit = False
        return tags

    def _settings(self) -> Settings:
        return Settings.of(self.get_params(deep=False))

    def _mixture_for(self, X: ArrayLike) -> tuple[Mixture, Array]:
        if self.__sklearn_is_fitted__():
            return super()._mixture_for(X)
        settings = self._settings()
        rows = check_unseen(X, settings.on_vectors)
        columns = Columns.of(X, rows.shape[1] if settings.on_vectors else 0)
        inputs = Inputs.spanning(rows, columns, settings.input_transformer)
        kernel = kernel_without_runs() if settings.kernel is None else settings.kernel
        return Mixture.of(fitting.without_runs(settings, inputs, kernel)), rows

    def _covariance_limit(self) -> int:
        return self.max_covariance_size

    def _show(self, mixture: Mixture) -> None:
        lead, shaped = mixture.lead, mixture.problem.runs.shaped
        self.kernel_ = clone(lead.kernel)
        self.support_ = _one_or_all([part.support for part in mixture.problem.parts])
        self.L_ = _one_or_all([each.factor for each in lead.posteriors])
        self.alpha_ = _one_or_all([shaped(each.solution.weights) for each in lead.posteriors])
        self.jitter_ = mixture.jitter
        self.log_marginal_likelihood_value_ = lead.log_likelihood


def _one_or_all(arrays: list[Array]) -> Any:
    return arrays[0] if len(arrays) == 1 else arrays
