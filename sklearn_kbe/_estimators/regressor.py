"""The known-boundary estimator."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin, clone
from sklearn.gaussian_process.kernels import Kernel
from sklearn.utils import Tags

from .._base.arguments import MAX_COVARIANCE_SIZE, MAX_PROJECTIONS, MAX_RUNS, require
from .._base.blas import blas_for
from .._base.typing import Array, Seed
from .._data.inputs import InputSpace
from .._data.runs import check_unseen, restored_on_failure, squeezed
from .._fit.fitting import categories_for, checked_runs, extended, fit_reviewed
from .._fit.likelihood import Likelihood
from .._fit.without_runs import model_without_runs
from .._known.approximations import AnyApproximation
from .._known.boundaries import AnyBoundary
from .._model.emulator import Emulator
from .._model.model import Model
from .._validation.record import StudyRecord
from ..kernels.reading import read_kernel
from .predictor import PredictorMixin


class KnownBoundaryGPRegressor(PredictorMixin, MultiOutputMixin, RegressorMixin, BaseEstimator):
    """Gaussian-process regression that conditions exactly on known boundaries.

    With a kernel and no boundaries, this is scikit-learn's ``GaussianProcessRegressor``.
    Before ``fit`` it predicts from the boundaries alone.

    Parameters
    ----------
    kernel : Kernel, default=None
        The prior covariance. With boundaries it must be one product correlation, optionally
        times a ``ConstantKernel`` and plus a ``WhiteKernel``, which gives the paper's emulator;
        or any kernel inside a ``BlendedKernel``. None fits a small committee, whatever the
        units of the data, that learns how far each boundary reaches and a power of the output.
    boundaries : sequence of Boundary or ObliqueBoundary, default=()
        Where the simulator is known, in the units that ``fit`` gets.
    approximations : sequence of Approximation or callable, default=()
        Cheap functions that are roughly right, such as a coarse mesh. Each is a term of the trend,
        whose coefficient is estimated. Where ``kernel`` is None, a ratio or a nonlinear link is
        learned too. A callable stands for ``Approximation(callable)``.
    mean : float, callable, {"constant", "linear", "quadratic"} or None, default=None
        The prior mean, in the units of X and y. A callable gets a batch of rows, as a
        boundary's function does, and is subtracted as it stands: pass one that is only roughly
        right in ``approximations``. A name is a trend in the active inputs, whose
        coefficients are estimated. None is ``"constant"`` where ``kernel`` is None, and
        otherwise zero, or the runs' mean under ``normalize_y``.
    input_transformer : transformer, default=None
        A monotone transformer of each column on its own, cloned and fitted in ``fit``.
        The kernel sees its output, while the boundaries stay in raw units. It gets no category.
    output_transformer : transformer, default=None
        A monotone transformer of each output on its own, with an inverse, cloned and fitted
        in ``fit``. The kernel and a trend describe its output. It carries the boundaries'
        values along, so all that goes in or comes out is in the units of y.
    output_limits : "auto", None, (low, high) or dict, default="auto"
        Where the outputs stop, as a yield does at zero. A pair holds for all the outputs, and a
        dict has a pair for some, by name or position. Either end may be None. An exact run at a
        limit says only that a smooth function has passed it, and all predictions keep within the
        limits. Where ``kernel`` is None, "auto" takes an extreme value for a limit if three or more
        distinct runs share it exactly, unless the output is whole or rounded.
    noise : {"auto", "learn", "exact"}, default="auto"
        Where ``kernel`` is None, whether the runs are noisy. "auto" learns a noise where
        replicates disagree or the evidence is decisive. An output whose ``noise_variance`` is
        given keeps that. Predictions and boundaries are of the simulator's mean.
    alpha : float or array-like of shape (n_runs,), default=1e-10
        Added to the diagonal of the runs' covariance. Zero also forbids any rescue jitter. Where
        ``kernel`` is None it is a fraction of the prior variance. Up to 1e-10 it then only guards
        against round-off, for which at most 1e-13 is added; that limit rises to 1e-9 at 1e-9, and
        from there it is added in full.
    optimizer : "fmin_l_bfgs_b", callable or None, default="fmin_l_bfgs_b"
        A callable is used as ``optimizer(objective, theta, bounds=bounds)`` and returns
        the best ``theta`` and its value. None keeps the hyperparameters as given. Where
        ``kernel`` is None, the name stands for a limited number of steps of BFGS.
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
        The threads for predicting, and the joblib workers for the optimiser's starts and the
        default's members.
    random_state : int, Generator, RandomState or None, default=None
        The source of the optimiser's random starts.
    check_conflicts : bool, default=True
        Whether ``fit`` checks the boundaries against each other and against the runs. One that is
        certainly wrong is a :class:`BoundaryConflictError`, and one that the runs near it
        contradict is left out, with a :class:`BoundaryConflictWarning`. Gradients that the runs'
        values contradict are refused. False believes them all.
    check_outliers : bool, default=True
        Whether to look for values that stand for a failed run, such as -999 or scattered zeros.
        Where ``kernel`` is None, ``fit`` refuses them. :func:`emulate` takes them as failures with
        any kernel. False says that all the values are real.
    max_groups : int, default=10
        Where ``kernel`` is None, each output gets its own hyperparameters, up to this many
        outputs. More are put in this many groups of like ones, which share them.
    max_runs : int, default=20_000
        More runs than this are refused. Each slope counts as one more.
    max_projections : int, default=100_000
        Boundaries that need more projections of one point than this are refused. Raising it also
        allows more than 50 million of their values at once: 500 for each.
    max_covariance_size : int, default=400_000_000
        A predicted covariance with more entries than this is refused.

    Attributes
    ----------
    kernel_ : Kernel
        The fitted prior kernel, before the boundaries adjust it. Where ``kernel`` is None
        it is that of the committee's first member, as are ``L_``, ``alpha_`` and the
        likelihood. That member is the paper's update with no power, so they are on the scale
        of y, after any ``output_transformer`` and ``normalize_y``. With several outputs,
        ``kernel_`` and ``L_`` are the first one's.
    boundaries_ : tuple of Boundary or ObliqueBoundary
        The boundaries that the emulator uses: all but any that its runs contradict.
    output_limits_ : ndarray of shape (2,) or (n_outputs, 2)
        Each output's limits, as given or found. They are infinite where it has none.
    X_train_ : ndarray of shape (n_runs, n_features)
        The runs' inputs, in raw units. With a category they are objects, and have its labels.
    y_train_ : ndarray of shape (n_runs,) or (n_runs, n_outputs)
        The runs' outputs, standardised under ``normalize_y``.
    noise_variance_ : ndarray shaped like ``y_train_``
        Each run's noise variance in the units of y squared, as given or learned. It is zero
        where the run is taken as exact, and leaves out ``alpha`` and any ``WhiteKernel``.
    support_ : ndarray of shape (n_support,)
        The runs that are factorised: all but those on a boundary, which add nothing. Where
        ``kernel`` is None, the first of some noisy replicates stands for their mean.
    L_ : ndarray of shape (n_support, n_support)
        The lower Cholesky factor of those runs' covariance given the boundaries. Where
        outputs need separate factorisations, this, ``support_`` and ``alpha_`` are lists,
        in the order of each group's first output. Any slopes follow the runs, here and in
        ``alpha_``, each for its input's whole range.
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
    target_names_in_ : ndarray of shape (n_outputs,)
        The outputs' names, where y had names.

    See Also
    --------
    Boundary : A boundary that fixes some inputs.
    Approximation : A cheap function that is roughly right.
    KnownBoundaryEnsemble : The emulator, averaged over plausible hyperparameters.
    emulate : Design, run, fit and validate in one call.
    sklearn_kbe.diagnostics.validate : Check errors against error bars.
    save : Save a model as data.

    References
    ----------
    Vernon, Jackson and Cumming, "Known Boundary Emulation of Complex Computer Models",
    arXiv:1801.03184, section 3.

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

    __metadata_request__fit: ClassVar = {"noise_variance": True, "gradients": True}
    __metadata_request__partial_fit: ClassVar = {"noise_variance": True, "gradients": True}
    _shown = ("kernel_", "support_", "L_", "alpha_", "jitter_", "log_marginal_likelihood_value_")

    def __init__(
        self,
        kernel: Kernel | None = None,
        *,
        boundaries: Sequence[AnyBoundary] = (),
        approximations: Sequence[AnyApproximation] = (),
        mean: float | str | Callable[[Any], ArrayLike] | None = None,
        input_transformer: Any = None,
        output_transformer: Any = None,
        output_limits: Any = "auto",
        noise: str = "auto",
        alpha: ArrayLike = 1e-10,
        optimizer: str | Callable[..., Any] | None = "fmin_l_bfgs_b",
        n_restarts_optimizer: int = 0,
        normalize_y: bool = False,
        copy_X_train: bool = True,
        n_targets: int | None = None,
        n_jobs: int | None = None,
        random_state: Seed = None,
        check_conflicts: bool = True,
        check_outliers: bool = True,
        max_groups: int = 10,
        max_runs: int = MAX_RUNS,
        max_projections: int = MAX_PROJECTIONS,
        max_covariance_size: int = MAX_COVARIANCE_SIZE,
    ) -> None:
        self.kernel = kernel
        self.boundaries = boundaries
        self.approximations = approximations
        self.mean = mean
        self.input_transformer = input_transformer
        self.output_transformer = output_transformer
        self.output_limits = output_limits
        self.noise = noise
        self.alpha = alpha
        self.optimizer = optimizer
        self.n_restarts_optimizer = n_restarts_optimizer
        self.normalize_y = normalize_y
        self.copy_X_train = copy_X_train
        self.n_targets = n_targets
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.check_conflicts = check_conflicts
        self.check_outliers = check_outliers
        self.max_groups = max_groups
        self.max_runs = max_runs
        self.max_projections = max_projections
        self.max_covariance_size = max_covariance_size

    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        noise_variance: ArrayLike | None = None,
        gradients: Any = None,
    ) -> Self:
        """Fit the hyperparameters, and condition on the boundaries and the runs.

        Parameters
        ----------
        X : array-like of shape (n_runs, n_features)
            The runs' inputs. Where ``kernel`` is None, a column of text, or of pandas' or polars'
            categorical kind, is one input: a category.
        y : array-like of shape (n_runs,) or (n_runs, n_outputs)
            The runs' outputs. Where there are several, NaN marks one that a run lacks.
        noise_variance : float or array-like of shape (n_runs,) or y's, default=None
            Each run's noise variance, in the units of y squared.
        gradients : array-like of shape (n_runs, n_features[, n_outputs]) or mapping, default=None
            The outputs' slopes along the inputs, in the units of X and y. NaN marks one that is not
            known. A frame or a mapping goes by the inputs' names or, with several outputs, by names
            such as ``"d(lift)/d(angle)"``. Where ``kernel`` is None, any error in them is learned.

        Returns
        -------
        self : KnownBoundaryGPRegressor
            The fitted estimator. If ``fit`` fails, the estimator stays as it was.
        """
        with restored_on_failure(self):
            settings = self._current_settings()
            runs = checked_runs(settings, self, X, y, noise_variance, gradients, before=None)
            return self._adopt(fit_reviewed(settings, runs, frame=X))

    def partial_fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        noise_variance: ArrayLike | None = None,
        gradients: Any = None,
    ) -> Self:
        """Add runs by extending the Cholesky factor. The first call is ``fit``.

        The kernel, the transformers and the scaling of y stay as they were fitted.
        A trend's coefficients are estimated again. But everything is fitted anew if there were too
        few runs to use an approximation, or if the runs now contradict a boundary. So it is if
        ``kernel`` is None and the new runs vary an input that was constant until now, have a new
        level, bring the first slopes, pass a limit that was found, or repeat a run with another
        result. A study's failed runs are kept.

        Parameters
        ----------
        X : array-like of shape (n_new, n_features)
            The new runs' inputs.
        y : array-like of shape (n_new,) or (n_new, n_outputs)
            Their outputs. A frame is matched by name.
        noise_variance : float or array-like of shape (n_new,) or y's, default=None
            Their noise variances, in the units of y squared. None is any noise that was learned.
        gradients : array-like or mapping, default=None
            Their slopes, as for ``fit``.

        Returns
        -------
        self : KnownBoundaryGPRegressor
            The estimator, conditioned on all runs so far.
        """
        if not self.__sklearn_is_fitted__():
            return self.fit(X, y, noise_variance, gradients)
        before = self._model
        settings = before.settings
        expected = "one number for partial_fit; give each run's variance as noise_variance"
        require(len(settings.alpha) == 1, "alpha", expected, self.alpha)
        more = checked_runs(settings, self, X, y, noise_variance, gradients, before.runs)
        record = self._record
        self._adopt(extended(before, more, has_given_noise=noise_variance is not None))
        if record is not None:
            self._keep(StudyRecord(record.failed))
        return self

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
            boundaries, which leaves a relative error of about 1e-9. Along a category it is NaN.
        """
        model, X = self._asked(X)
        require(model.settings.on_vectors, "kernel", "on vectors for a gradient", self.kernel)
        return squeezed(model.gradient(X))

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
        model = self._fitted()
        if theta is None:
            return self.log_marginal_likelihood_value_
        theta = np.array(theta, dtype=np.float64, ndmin=1)
        # The default's own prior has no entry for the variance that kernel_ shows.
        prior = read_kernel(model.first.kernel, model.problem.inputs, model.problem.boundaries)
        expected = f"a vector of {prior.n_theta} entries"
        require(theta.shape == (prior.n_theta,), "theta", expected, theta)
        if not clone_kernel:
            self.kernel_.theta = theta
        sets = [each.training for each in _sharing_kernel(model)]
        # With a given kernel and no boundaries it is scikit-learn's, singular or not.
        is_stock = not model.settings.is_default and not model.problem.placed
        likelihood = Likelihood(prior, sets, rescue=not is_stock or model.jitter > 0)
        with blas_for(len(model.runs)):
            value, gradient = likelihood(theta, eval_gradient)
        return (value, gradient) if eval_gradient else value

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.requires_fit = False
        return tags

    def _regressor(self) -> Self:
        return self

    def _model_for(self, X: ArrayLike) -> tuple[Model, Array]:
        if self.__sklearn_is_fitted__():
            return super()._model_for(X)
        settings = self._current_settings()
        categories = categories_for(settings, X)
        rows = check_unseen(X, settings.on_vectors, categories)
        inputs = InputSpace.without_columns()
        if settings.on_vectors:
            # With no runs to fit a transformer to, it is taken as it is.
            inputs = InputSpace.spanning(rows, X).with_categories(categories)
            inputs = replace(inputs, transformer=settings.input_transformer)
        return model_without_runs(settings, inputs), rows

    def _show(self, model: Model) -> None:
        groups = _shown_together(model)
        weights = []
        for group in groups:
            outputs = np.concatenate([own for _, own in group])
            stacked = np.hstack(
                [each.given_runs.weights[:, np.isin(each.outputs, own)] for each, own in group]
            )
            weights.append(model.runs.shaped(stacked[:, np.argsort(outputs)]))
        firsts = [group[0][0] for group in groups]
        self.kernel_ = clone(model.first.kernel)
        self.support_ = _one_or_all([each.training.rows for each in firsts])
        self.L_ = _one_or_all([each.given_runs.factor for each in firsts])
        self.alpha_ = _one_or_all(weights)
        self.jitter_ = model.jitter
        likelihoods = [each.log_likelihood() for each in _sharing_kernel(model)]
        self.log_marginal_likelihood_value_ = sum(likelihoods)


def _shown_together(model: Model) -> list[list[tuple[Emulator, list[int]]]]:
    """Gather the first emulators, each with its own outputs, where boundaries and runs agree."""
    firsts = [(mixture.first, outputs) for mixture, outputs in model.owners]
    has_given_noise = model.runs.noise.any() and model.noise is None
    if has_given_noise:
        # It may differ between the outputs.
        return [[each] for each in firsts]
    groups: dict[object, list[tuple[Emulator, list[int]]]] = {}
    for emulator, outputs in firsts:
        training = emulator.training
        key = (training.projections.outputs, training.places)
        groups.setdefault(key, []).append((emulator, outputs))
    return list(groups.values())


def _one_or_all(arrays: list[Array]) -> Any:
    return arrays[0] if len(arrays) == 1 else arrays


def _sharing_kernel(model: Model) -> list[Emulator]:
    """Return the emulators that ``kernel_`` describes."""
    return [each.first for each in model.mixtures if each.first.kernel is model.first.kernel]
