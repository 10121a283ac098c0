"""Emulate the Arabidopsis model of Vernon, Jackson and Cumming from its known boundaries."""

import argparse
import warnings
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from scipy.stats import powerlaw
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline

from . import (
    Boundary,
    KnownBoundaryEnsemble,
    KnownBoundaryGPRegressor,
    __version__,
    emulate,
    run_simulator,
)
from ._base.typing import Array
from .design import BoundaryWarp
from .diagnostics import log_score, validate
from .kernels import GaussianCorrelation
from .plotting import SliceDisplay
from .simulators import Simulator, load_arabidopsis

_LENGTHS = [0.7, 1.0, 1.2, 1.5, 2.0, 2.5, 3.0]
_LENGTH = "kernel__k2__correlation_length"
_FOLDS = 5


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the demonstration with some command-line arguments."""
    options = _parse(arguments)
    simulator = load_arabidopsis()
    default = _emulate(simulator, options.runs, options.seed)
    print(f"\n{default.report_}\n")
    # Runs that one emulator has picked for itself would be unfair to the others.
    print(f"Simulating one warped maximin design of {options.runs} runs to compare", flush=True)
    X = _raw(simulator, _design(options.runs, options.seed))
    y = run_simulator(simulator, X, batch_size=5, progress=True)
    print(f"Simulating {options.held_out} held-out runs", flush=True)
    scaled = np.random.default_rng(options.seed).uniform(-1, 1, (options.held_out, X.shape[1]))
    X_test = _raw(simulator, scaled)
    y_test = run_simulator(simulator, X_test, batch_size=100, progress=True)

    models = _paper_scenarios(simulator, X, y) | _fitted_models(default, X, y)
    print(f"\n{'[PLSp] at t = 2':<54}{'RMSE':>6}{'in 95% interval':>17}")
    for label, model in models.items():
        report = validate(model, X_test, y_test)
        print(f"{label:<54}{report.rmse:>6.3f}{report.coverage:>17.0%}")

    if find_spec("matplotlib") is None:
        print("\nNo picture was drawn: that needs matplotlib, from the 'plot' extra.")
        return
    try:
        _draw(model, simulator, options.picture)
    except (OSError, ValueError) as error:
        raise SystemExit(f"The picture was not saved: {error}. Choose another --picture.") from None
    print(f"\nSaved a slice of the last emulator to {options.picture.resolve()}")


def _parse(arguments: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="python -m sklearn_kbe",
        description=__doc__,
        formatter_class=argparse.ArgumentDefaultsHelpFormatter,
    )
    parser.add_argument("--runs", type=int, default=60, help="the runs to fit, over all batches")
    parser.add_argument("--held-out", type=int, default=1000, help="the runs to test on")
    parser.add_argument("--seed", type=int, default=0, help="the seed of both sets of runs")
    parser.add_argument(
        "--picture", type=Path, default="sklearn_kbe_demo.png", help="the file to draw in"
    )
    parser.add_argument("--version", action="version", version=__version__)
    options = parser.parse_args(arguments)
    if options.runs < _FOLDS or options.held_out < 1 or options.seed < 0:
        parser.error(
            f"--runs must be at least {_FOLDS}, --held-out at least 1 and --seed at least 0"
        )
    return options


def _emulate(simulator: Simulator, n_runs: int, seed: int) -> Any:
    """Make half of the runs first, and choose the rest in three batches."""
    batches = [len(each) for each in np.array_split(range(n_runs // 2), 3) if len(each)]
    first = n_runs - sum(batches)
    print(f"Simulating {first} runs, then batches of {batches} that the emulator picks", flush=True)
    # The paper spreads its points evenly in the square roots of the rates.
    bounds = [powerlaw(0.5, scale=high) for high in simulator.bounds[:, 1]]
    return emulate(
        simulator,
        bounds,
        simulator.boundaries,
        first,
        batches=batches,
        estimator=KnownBoundaryGPRegressor(input_transformer=simulator.input_transformer),
        random_state=seed,
        batch_size=5,
        progress=True,
    )


def _design(n: int, seed: int) -> Array:
    """Design on the paper's scale, where k6 = 0 and k8 = 0 are at -1."""
    places = [Boundary({1: -1.0}, 0.0), Boundary({4: -1.0}, 0.0)]
    emulator = KnownBoundaryGPRegressor(GaussianCorrelation(1.2), boundaries=places)
    return BoundaryWarp(emulator, [(-1, 1)] * 6, random_state=seed).sample(n)


def _raw(simulator: Simulator, scaled: Array) -> Array:
    return simulator.bounds[:, 1] * ((scaled + 1) / 2) ** 2


def _paper_scenarios(simulator: Simulator, X: Array, y: Array) -> dict[str, Any]:
    """Return the paper's six emulators. All take their prior mean and variance from the runs."""
    paper = KnownBoundaryGPRegressor(
        ConstantKernel(y.var()) * GaussianCorrelation(),
        boundaries=simulator.boundaries,
        mean=y.mean(),
        input_transformer=simulator.input_transformer,
        optimizer=None,
    )
    folds = KFold(_FOLDS, shuffle=True, random_state=0)
    search = GridSearchCV(paper, {_LENGTH: _LENGTHS}, scoring=log_score, cv=folds).fit(X, y)
    print(f"GridSearchCV chose the correlation length theta = {search.best_params_[_LENGTH]}")
    models = {}
    for runs in ("no runs", f"{len(X)} runs"):
        for count, known in enumerate(["no boundaries", "k6 = 0", "k6 = 0 and k8 = 0"]):
            model = clone(search.best_estimator_).set_params(
                boundaries=simulator.boundaries[:count]
            )
            models[f"paper: {runs}, {known}"] = model if runs == "no runs" else model.fit(X, y)
    return models


def _fitted_models(default: KnownBoundaryGPRegressor, X: Array, y: Array) -> dict[str, Any]:
    kernel = ConstantKernel() * RBF(np.ones(X.shape[1]))
    stock = GaussianProcessRegressor(
        kernel, normalize_y=True, n_restarts_optimizer=4, random_state=0
    )
    ensemble = KnownBoundaryEnsemble(default, n_estimators=16, random_state=0)
    with warnings.catch_warnings():
        # The stock fit rightly sends the length of a nearly inert input to its bound.
        warnings.simplefilter("ignore", ConvergenceWarning)
        pipeline = make_pipeline(default.input_transformer, stock).fit(X, y)
    return {
        "stock GaussianProcessRegressor, fitted RBF": pipeline,
        "KnownBoundaryGPRegressor, default kernel, in batches": default,
        "KnownBoundaryEnsemble, on the same batches": ensemble.fit(
            default.X_train_, default.y_train_
        ),
    }


def _draw(model: Any, simulator: Simulator, path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure((13.2, 3.8), layout="constrained")
    middle = _raw(simulator, np.zeros(6))
    SliceDisplay.from_estimator(
        model,
        simulator.bounds,
        features=(1, 4),
        at=dict(enumerate(middle)),
        simulator=simulator,
        grid_resolution=40,
        feature_names=simulator.feature_names,
        ax=figure.subplots(1, 3),
    )
    figure.savefig(path, dpi=90)


if __name__ == "__main__":
    main()
