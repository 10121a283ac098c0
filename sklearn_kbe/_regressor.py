"""The known-boundary estimator."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from inspect import signature
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin, clone
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, Kernel
from sklearn.utils import Tags

from ._arguments import (
    MAX_COVARIANCE_SIZE,
    MAX_PROJECTIONS,
    MAX_RUNS,
    check_count,
    check_jobs,
    check_limit,
    check_variances,
    is_number,
    random_source,
    require,
)
from ._blocks import blas_for
from ._boundaries import AnyBoundary, ObliqueBoundary, check_boundaries
from ._checks import reviewed
from ._data.inputs import InputSpace
from ._data.labels import Labels
from ._data.noise import NoiseModel
from ._data.outputs import OutputTransformer
from ._data.runs import Runs, check_runs, check_unseen, restored_on_failure, squeezed
from ._emulator import Emulator
from ._exceptions import listed
from ._fit.default import Committee, paper_kernel
from ._fit.draws import with_draws
from ._fit.groups import like_outputs
from ._fit.likelihood import Likelihood
from ._fit.noise import NOISES, fit_with_noise, noise_of_replicates
from ._fit.optimise import Fit, Optimiser, fit_kernel
from ._known.placed import count_outputs, domain_of, off_boundaries, place, stated_labels
from ._known.projections import Prior
from ._known.values import TRENDS, Knowledge, Support, standardising
from ._model import Model
from ._predictor import PredictorMixin
from ._typing import Array, Seed
from .kernels._adjusted import unwrap
from .kernels._reading import read_kernel, spread_over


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
    mean : float, callable, {"constant", "linear", "quadratic"} or None, default=None
        The prior mean, in the units of X and y. A callable gets a batch of rows, as a
        boundary's function does. A name is a trend in the active inputs, whose
        coefficients are estimated. None is ``"constant"`` where ``kernel`` is None, and
        otherwise zero, or the runs' mean under ``normalize_y``.
    input_transformer : transformer, default=None
        A monotone transformer of each column on its own, cloned and fitted in ``fit``.
        The kernel sees its output, while the boundaries stay in raw units.
    output_transformer : transformer, default=None
        A monotone transformer of each output on its own, with an inverse, cloned and fitted
        in ``fit``. The kernel and a trend describe its output. It carries the boundaries'
        values along, so all that goes in or comes out is in the units of y.
    noise : {"auto", "learn", "exact"}, default="auto"
        Where ``kernel`` is None, whether the runs are noisy. "auto" learns a noise where
        replicates disagree or the evidence is decisive. An output whose ``noise_variance`` is
        given keeps that. Predictions and boundaries are of the simulator's mean.
    alpha : float or array-like of shape (n_runs,), default=1e-10
        Added to the diagonal of the runs' covariance. Where ``kernel`` is None it is a
        fraction of the prior variance, and the default stands for 1e-13. Zero also forbids
        any rescue jitter.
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
        Whether ``fit`` checks the boundaries against each other and against the runs.
        See :class:`BoundaryConflictWarning`.
    max_groups : int, default=10
        Where ``kernel`` is None, each output gets its own hyperparameters, up to this many
        outputs. More are put in this many groups of like ones, which share them.
    max_runs : int, default=20_000
        More runs than this are refused.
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
    X_train_ : ndarray of shape (n_runs, n_features)
        The runs' inputs, in raw units.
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
    target_names_in_ : ndarray of shape (n_outputs,)
        The outputs' names, where y had names.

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
        output_transformer: Any = None,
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
        max_groups: int = 10,
        max_runs: int = MAX_RUNS,
        max_projections: int = MAX_PROJECTIONS,
        max_covariance_size: int = MAX_COVARIANCE_SIZE,
    ) -> None:
        self.kernel = kernel
        self.boundaries = boundaries
        self.mean = mean
        self.input_transformer = input_transformer
        self.output_transformer = output_transformer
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
        self.max_groups = max_groups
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
            The runs' outputs. Where there are several, NaN marks one that a run lacks.
        noise_variance : float or array-like of shape (n_runs,) or y's, default=None
            Each run's noise variance, in the units of y squared.

        Returns
        -------
        self : KnownBoundaryGPRegressor
            The fitted estimator. If ``fit`` fails, the estimator stays as it was.
        """
        with restored_on_failure(self):
            checked = self._checked()
            runs = checked._check_runs(self, X, y, noise_variance, None)
            return self._adopt(checked._fit_model(runs, X), checked)

    def partial_fit(
        self, X: ArrayLike, y: ArrayLike, noise_variance: ArrayLike | None = None
    ) -> Self:
        """Add runs by extending the Cholesky factor. The first call is ``fit``.

        The kernel, the transformers and the scaling of y stay as they were fitted.
        A trend's coefficients are estimated again.

        Parameters
        ----------
        X : array-like of shape (n_new, n_features)
            The new runs' inputs.
        y : array-like of shape (n_new,) or (n_new, n_outputs)
            Their outputs. A frame is matched by name.
        noise_variance : float or array-like of shape (n_new,) or y's, default=None
            Their noise variances, in the units of y squared. None is any noise that was learned.

        Returns
        -------
        self : KnownBoundaryGPRegressor
            The estimator, conditioned on all runs so far.
        """
        if not self.__sklearn_is_fitted__():
            return self.fit(X, y, noise_variance)
        checked = self._fitted_as
        expected = "one number for partial_fit; give each run's variance as noise_variance"
        require(np.size(checked.alpha) == 1, "alpha", expected, self.alpha)
        before = self._model
        more = checked._check_runs(self, X, y, noise_variance, before.runs.labels)
        if noise_variance is None:
            more = replace(more, noise=before.noise_at(more.X) * more.present)
        n_runs = len(before.runs) + len(more)
        check_limit("max_runs", checked.max_runs, n_runs, "runs")
        with blas_for(n_runs):
            model = before.with_runs(more, checked.check_conflicts)
            return self._adopt(reviewed(model, before, checked.check_conflicts), checked)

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
        model, X = self._model_for(X)
        require(len(model.knowledge.inputs), "kernel", "on vectors for a gradient", self.kernel)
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
        lead = model.lead
        count = lead.prior.n_theta
        require(theta.shape == (count,), "theta", f"a vector of {count} entries", theta)
        if not clone_kernel:
            self.kernel_.theta = theta
        supports = [each.support for each in _sharing_kernel(model)]
        # With a given kernel and no boundaries it is scikit-learn's, singular or not.
        rescue = bool(model.knowledge.placed or model.jitter or model.is_default)
        with blas_for(len(model.runs)):
            value, gradient = Likelihood(lead.prior, supports, rescue=rescue)(theta, eval_gradient)
        return (value, gradient) if eval_gradient else value

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.requires_fit = False
        return tags

    def _template(self) -> Self:
        return self

    def _checked(self) -> "KnownBoundaryGPRegressor":
        """Return a copy whose parameters are checked, with any ``BoundaryKernel`` taken apart.

        The private methods that follow are for such a copy. A fitted estimator keeps its own, so
        that later changes of its parameters do not reach its fit.
        """
        names = signature(KnownBoundaryGPRegressor).parameters
        checked = KnownBoundaryGPRegressor(**{name: getattr(self, name) for name in names})
        _check_plain(checked)
        checked.boundaries = check_boundaries(self.boundaries)
        checked.alpha = check_variances("alpha", self.alpha)
        kernel = self.kernel
        if kernel is not None:
            require(isinstance(kernel, Kernel), "kernel", "a scikit-learn Kernel or None", kernel)
            expected = "'auto' or 'exact' with a kernel, which learns noise through a WhiteKernel"
            require(self.noise != "learn", "noise", expected, self.noise)
            checked.kernel, more = unwrap(clone(kernel))
            checked.boundaries += more
        else:
            checked.mean = "constant" if self.mean is None else self.mean
            # As a share of a large prior variance, 1e-10 would cost easy outputs digits.
            checked.alpha = np.where(checked.alpha == 1e-10, 1e-13, checked.alpha)
        spatial = (
            checked.boundaries or self.input_transformer is not None or self.mean in TRENDS[1:]
        )
        expected = "on vectors where there are boundaries, a trend or an input_transformer"
        require(checked._on_vectors() or not spatial, "kernel", expected, kernel)
        return checked

    def _on_vectors(self) -> bool:
        """Return whether X is a table of numbers, and not strings or other objects."""
        return self.kernel is None or self.kernel.requires_vector_input

    def _check_runs(
        self, owner: Any, X: Any, y: Any, noise_variance: Any, labels: Labels | None
    ) -> Runs:
        runs = check_runs(
            owner,
            X,
            y,
            noise_variance,
            alpha=np.asarray(self.alpha),
            on_vectors=self._on_vectors(),
            copy=self.copy_X_train,
            labels=labels,
        )
        check_limit("max_runs", self.max_runs, len(runs), "runs")
        if self.n_targets not in (None, runs.y.shape[1]):
            raise ValueError(
                f"The number of targets seen in `y` is different from the parameter `n_targets`. "
                f"Got {runs.y.shape[1]} != {self.n_targets}."
            )
        return runs

    def _fit_model(
        self,
        runs: Runs,
        X: Any,
        n_draws: int = 0,
        seed: Seed = None,
        n_jobs: int | None = None,
    ) -> Model:
        """Fit checked runs; X is as the user gave it. An ensemble asks for draws too."""
        k = runs.y.shape[1]
        if empty := [runs.labels[j] for j in np.flatnonzero(~runs.present.any(axis=0))]:
            raise ValueError(f"y is NaN in every run for the output(s) {listed(map(repr, empty))}.")
        inputs = self._span(runs.X, X)
        placed = place(self.boundaries, inputs, runs.labels)
        unknown = off_boundaries(placed, runs.X, k)
        off = runs.X[unknown.any(axis=1)]
        if 0 < len(off) < len(runs):
            # A run on a boundary adds nothing, so it must not stretch the input space either.
            inputs = self._span(off, X)
            placed = place(self.boundaries, inputs, runs.labels)
            unknown = off_boundaries(placed, runs.X, k)
        transformer = self.output_transformer
        fitted = None if transformer is None else OutputTransformer.fit(transformer, runs.filled)
        knowledge = Knowledge(inputs, placed, runs.labels, self.mean, transformer=fitted)
        optimiser = Optimiser(
            self.optimizer, self.n_restarts_optimizer, self.random_state, self.n_jobs
        )

        with blas_for(len(runs)):
            recipe = self._fit_default if self.kernel is None and len(off) else self._fit_kernel
            fits, noise = recipe(knowledge, runs, np.asarray(unknown.any(axis=1)), optimiser)
            rng = random_source(seed)
            if self.optimizer is None or not fits[0].modes:
                n_draws = 0
            mixtures = []
            for fit in fits:
                mixtures += with_draws(fit, n_draws, rng, n_jobs) if n_draws else fit.mixtures
            mixtures.sort(key=lambda mixture: mixture.outputs)
            normalising = np.array([np.zeros(k), np.ones(k)])
            for j in range(k) if self.normalize_y else ():
                normalising[:, [j]] = standardising(
                    runs.y[unknown[:, j] & runs.present[:, j], j, None]
                )
            model = Model(mixtures, normalising, noise, n_draws)
            return reviewed(model, None, self.check_conflicts)

    def _fit_default(
        self, knowledge: Knowledge, runs: Runs, off: Array, optimiser: Optimiser
    ) -> tuple[list[Fit], NoiseModel | None]:
        """Fit a committee to each group of like outputs. ``off`` masks the runs off boundaries."""
        inputs = knowledge.inputs
        noise, runs = noise_of_replicates(inputs, runs, self.noise)
        sites = runs.X[np.unique(runs.leaders[off])]
        domain = domain_of(inputs, knowledge.placed, len(sites))
        kernel = paper_kernel(inputs, knowledge.placed, domain, len(sites))
        prior, supports = self._supports(knowledge, runs, sites, kernel)
        committee = Committee(kernel, prior, domain, optimiser)
        groups = like_outputs(supports, self.max_groups)
        fits, noise = fit_with_noise(committee, groups, noise, self.noise)
        return fits, noise if noise.learned.any() else None

    def _fit_kernel(
        self, knowledge: Knowledge, runs: Runs, off: Array, optimiser: Optimiser
    ) -> tuple[list[Fit], None]:
        """Fit one kernel to all the outputs."""
        kernel = self._kernel_without_runs()
        if off.any() and self.optimizer is not None:
            domain = domain_of(knowledge.inputs, knowledge.placed, off.sum())
            kernel = spread_over(kernel, knowledge.inputs, domain)
        prior, supports = self._supports(knowledge, runs, runs.X[off], kernel)
        return [fit_kernel(kernel, prior, supports, optimiser)], None

    def _span(self, rows: Array, X: Any) -> InputSpace:
        if not self._on_vectors():
            return InputSpace(np.empty(0), np.empty(0))
        return self._as_kernel_sees(InputSpace.spanning(rows, X), rows)

    def _as_kernel_sees(self, box: InputSpace, rows: Array) -> InputSpace:
        """Give a box the user's transformer or, for the default, the log scales that rows show."""
        if self.kernel is not None or self.input_transformer is not None:
            return box.with_transformer(self.input_transformer, rows)
        # A logarithm would bend an oblique boundary.
        normals = [b.normal for b in self.boundaries if isinstance(b, ObliqueBoundary)]
        oblique = {i for normal in normals for i in np.flatnonzero(normal)}
        return box.noticing_decades(rows, sorted(set(range(len(box))) - oblique))

    def _supports(
        self, knowledge: Knowledge, runs: Runs, off: Array, kernel: Kernel
    ) -> tuple[Prior, list[Support]]:
        """Read a kernel, and evaluate the boundaries once for the runs that are ``off`` them."""
        prior = read_kernel(kernel, knowledge.inputs, self.boundaries)
        knowledge = knowledge.with_trend(prior.active, off)
        supports = []
        for projections in knowledge.group_projections(prior, len(runs) > 0, self.max_projections):
            rows, values = knowledge.values_of_runs(projections, runs, 0, self.check_conflicts)
            present = runs.pooled.present[rows[:, None], values.outputs]
            for own in np.unique(present, axis=1).T if len(rows) else ():
                knowledge.check_estimable(values.X[own])
            scale = knowledge.scale_for(values, self.normalize_y, present)
            supports.append(Support(knowledge, runs, rows, values, scale, self.kernel is None))
        return prior, supports

    def _kernel_without_runs(self) -> Kernel:
        """Return the user's kernel or, with nothing to learn a default from, scikit-learn's."""
        if self.kernel is None:
            return ConstantKernel(1.0, "fixed") * RBF(1.0, "fixed")
        return self.kernel

    def _without_runs(self, inputs: InputSpace, kernel: Kernel, k: int | None = None) -> Model:
        """Return the model that knows the boundaries alone."""
        k = k or self.n_targets or count_outputs(self.boundaries, inputs)
        transformer = OutputTransformer.without_runs(self.output_transformer, k)
        labels = stated_labels(self.boundaries, k)
        placed = place(self.boundaries, inputs, labels)
        knowledge = Knowledge(inputs, placed, labels, self.mean, transformer=transformer)
        runs = Runs.of_none(len(inputs), labels)
        fit = fit_kernel(kernel, *self._supports(knowledge, runs, runs.X, kernel), Optimiser(None))
        return Model(fit.mixtures, np.array([np.zeros(k), np.ones(k)]))

    def _model_for(self, X: ArrayLike) -> tuple[Model, Array]:
        if self.__sklearn_is_fitted__():
            return super()._model_for(X)
        checked = self._checked()
        rows = check_unseen(X, checked._on_vectors())
        inputs = InputSpace(np.empty(0), np.empty(0))
        if checked._on_vectors():
            inputs = replace(InputSpace.spanning(rows, X), transformer=self.input_transformer)
        return checked._without_runs(inputs, checked._kernel_without_runs()), rows

    def _show(self, model: Model) -> None:
        # Outputs with the same boundaries and runs are shown together, unless given noise differs.
        apart = model.runs.noise.any() and model.noise is None
        groups: dict[object, list[Emulator]] = {}
        for lead in (mixture.lead for mixture in model.mixtures):
            support = lead.support
            key = id(lead) if apart else (support.projections.outputs, support.rows.tobytes())
            groups.setdefault(key, []).append(lead)
        weights = []
        for group in groups.values():
            order = np.argsort([output for each in group for output in each.outputs])
            stacked = np.hstack([each.given_runs.weights for each in group])
            weights.append(model.runs.shaped(stacked[:, order]))
        self.kernel_ = clone(model.lead.kernel)
        self.support_ = _one_or_all([group[0].support.rows for group in groups.values()])
        self.L_ = _one_or_all([group[0].given_runs.factor for group in groups.values()])
        self.alpha_ = _one_or_all(weights)
        self.jitter_ = model.jitter
        self.log_marginal_likelihood_value_ = sum(
            e.log_likelihood() for e in _sharing_kernel(model)
        )


def _one_or_all(arrays: list[Array]) -> Any:
    return arrays[0] if len(arrays) == 1 else arrays


def _sharing_kernel(model: Model) -> list[Emulator]:
    """Return the lead emulators that ``kernel_`` describes."""
    return [each.lead for each in model.mixtures if each.lead.kernel is model.lead.kernel]


def _check_plain(model: KnownBoundaryGPRegressor) -> None:
    mean = model.mean
    named = mean in TRENDS if isinstance(mean, str) else is_number(mean)
    expected = f"None, a finite number, a callable or one of {TRENDS}"
    require(mean is None or callable(mean) or named, "mean", expected, mean)
    optimizer = model.optimizer
    valid = optimizer is None or callable(optimizer) or str(optimizer) == "fmin_l_bfgs_b"
    require(valid, "optimizer", "'fmin_l_bfgs_b', a callable or None", optimizer)
    for name, method, example in [
        ("input_transformer", "transform", "np.sqrt"),
        ("output_transformer", "inverse_transform", "np.log, np.exp"),
    ]:
        value = getattr(model, name)
        valid = value is None or (hasattr(value, "fit") and hasattr(value, method))
        expected = f"None or a scikit-learn transformer, such as FunctionTransformer({example})"
        require(valid, name, expected, value)
    for name in ("normalize_y", "copy_X_train", "check_conflicts"):
        value = getattr(model, name)
        require(isinstance(value, bool | np.bool_), name, "a bool", value)
    require(str(model.noise) in NOISES, "noise", f"one of {NOISES}", model.noise)
    for name in ("max_groups", "max_runs", "max_projections", "max_covariance_size"):
        check_count(name, getattr(model, name))
    check_count("n_restarts_optimizer", model.n_restarts_optimizer, 0)
    if model.n_targets is not None:
        check_count("n_targets", model.n_targets)
    check_jobs(model.n_jobs)
    random_source(model.random_state)
