"""What is knowing a simulator's boundaries worth, for the same number of runs?

The simulator is the Arabidopsis model of Vernon, Jackson and Cumming.
"""

import argparse
import warnings
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path
from textwrap import fill
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel
from sklearn.pipeline import make_pipeline

from . import KnownBoundaryGPRegressor, __version__
from ._base.typing import Array
from ._parallel.progress import tracked
from .design import MaximinLatinHypercube
from .diagnostics import ErrorSummary, standardized_errors
from .kernels import GaussianCorrelation
from .simulators import Simulator, load_arabidopsis

# Each emulator is known by its name, and by whether it has the boundaries.
_Key = tuple[str, bool]
_STOCK = "scikit-learn, tuned"
_PAPER = "the paper's emulator"
_DEFAULT = "our default"
_LEAST_RUNS = 5
_WIDTH = 80


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the demonstration with some command-line arguments."""
    options = _parse(arguments)
    _say("What is knowing the boundaries worth, for the same number of runs?")
    _say(
        "The simulator is a model of hormones in a plant's root, with 18 equations and six unknown "
        "rates. It has a formula on two boundaries: where the rate k6 is zero, and where k8 is. "
        f"Each emulator gets the same {options.runs} runs, and is tested on {options.held_out} "
        f"others. That is done for {options.designs} different sets of runs."
    )
    errors, coverages = _compare(options)
    _print_table(errors, coverages)
    _say(_answer(errors))

    if find_spec("matplotlib") is None:
        print("No picture was drawn: that needs matplotlib, from the 'plot' extra.")
        return
    try:
        _draw(errors, coverages, options)
    except (OSError, ValueError) as error:
        raise SystemExit(f"The picture was not saved: {error}. Choose another --picture.") from None
    print(f"The picture is in {options.picture.resolve()}")


def _parse(arguments: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="python -m sklearn_kbe",
        description=__doc__,
        formatter_class=argparse.ArgumentDefaultsHelpFormatter,
    )
    parser.add_argument("--runs", type=int, default=60, help="the runs to fit")
    parser.add_argument("--designs", type=int, default=9, help="how many sets of runs to try")
    parser.add_argument("--held-out", type=int, default=1000, help="the runs to test on")
    parser.add_argument("--seed", type=int, default=0, help="the seed of all the runs")
    parser.add_argument(
        "--picture", type=Path, default="sklearn_kbe_demo.png", help="the file to draw in"
    )
    parser.add_argument("--version", action="version", version=__version__)
    options = parser.parse_args(arguments)
    if options.runs < _LEAST_RUNS or min(options.designs, options.held_out) < 1 or options.seed < 0:
        parser.error(
            f"--runs must be at least {_LEAST_RUNS}, --designs and --held-out at least 1, and "
            "--seed at least 0"
        )
    return options


def _compare(options: argparse.Namespace) -> tuple[dict[_Key, Array], dict[_Key, Array]]:
    """Return each emulator's RMSE and coverage on each design, (designs,)."""
    simulator = load_arabidopsis()
    d = len(simulator.bounds)
    rng = np.random.default_rng(options.seed)
    X_test = _rates(simulator, rng.random((options.held_out, d)))
    y_test = simulator(X_test)

    emulators = _emulators(simulator)
    errors = {key: np.empty(options.designs) for key in emulators}
    coverages = {key: np.empty(options.designs) for key in emulators}
    # A Latin hypercube knows nothing of the boundaries, so it favours no emulator.
    latin = MaximinLatinHypercube([(0, 1)] * d, random_state=rng)
    for i in tracked("Fitting", range(options.designs)):
        X = _rates(simulator, latin.sample(options.runs))
        y = simulator(X)
        for key, emulator in emulators.items():
            with warnings.catch_warnings():
                # A fit rightly sends the length of a nearly inert input to its bound.
                warnings.simplefilter("ignore", ConvergenceWarning)
                emulator.fit(X, y)
            summary = ErrorSummary(
                emulator.predict(X_test) - y_test, standardized_errors(emulator, X_test, y_test)
            )
            errors[key][i] = summary.rmse
            coverages[key][i] = summary.coverage
    return errors, coverages


def _rates(simulator: Simulator, unit: Array) -> Array:
    """The paper spreads its points evenly in the square roots of the rates."""
    return simulator.bounds[:, 1] * unit**2


def _emulators(simulator: Simulator) -> dict[_Key, Any]:
    """Return the five emulators. All see the inputs on the paper's scale."""
    scale = simulator.input_transformer
    kernel = ConstantKernel() * RBF(np.ones(len(simulator.bounds)))
    stock = GaussianProcessRegressor(
        kernel, normalize_y=True, n_restarts_optimizer=4, random_state=0
    )
    emulators = {(_STOCK, False): make_pipeline(scale, stock)}
    settings: dict[str, dict[str, Any]] = {
        _PAPER: {"kernel": ConstantKernel() * GaussianCorrelation(), "mean": "constant"},
        _DEFAULT: {},
    }
    for name, setting in settings.items():
        for knows in (False, True):
            emulators[name, knows] = KnownBoundaryGPRegressor(
                boundaries=simulator.boundaries if knows else (), input_transformer=scale, **setting
            )
    return emulators


def _say(text: str) -> None:
    print(fill(text, _WIDTH), end="\n\n", flush=True)


def _print_table(errors: dict[_Key, Array], coverages: dict[_Key, Array]) -> None:
    print(f"{'':<22}{'knows the':>10}{'mean':>10}{'best and':>16}{'inside its':>16}")
    print(f"{'':<22}{'boundaries':>10}{'RMSE':>10}{'worst set':>16}{'95% interval':>16}")
    for (name, knows), each in errors.items():
        ends = f"{each.min():.3f}, {each.max():.3f}"
        figures = f"{each.mean():>10.3f}{ends:>16}{coverages[name, knows].mean():>16.0%}"
        print(f"{name:<22}{'yes' if knows else 'no':>10}{figures}")
    print()


def _answer(errors: dict[_Key, Array]) -> str:
    def gain(before: _Key, after: _Key) -> str:
        return f"{errors[before].mean() / errors[after].mean():.1f}"

    return (
        f"The boundaries divide the error by {gain((_PAPER, False), (_PAPER, True))} for the "
        f"paper's emulator, and by {gain((_DEFAULT, False), (_DEFAULT, True))} for our default. "
        f"The error of scikit-learn is {gain((_STOCK, False), (_DEFAULT, True))} times that of our "
        "default with them."
    )


def _draw(
    errors: dict[_Key, Array], coverages: dict[_Key, Array], options: argparse.Namespace
) -> None:
    from matplotlib.figure import Figure

    figure = Figure((10, 3.4), layout="constrained")
    left, right = figure.subplots(1, 2, sharey=True, width_ratios=[3, 2])
    labels = [f"{name}, with the boundaries" if knows else name for name, knows in errors]
    colours = ["tab:blue" if knows else "0.75" for _, knows in errors]
    left.barh(labels, [each.mean() for each in errors.values()], color=colours)
    right.barh(labels, [100 * each.mean() for each in coverages.values()], color=colours)
    for row, key in enumerate(errors):
        rows = np.full(options.designs, row)
        left.plot(errors[key], rows, "k.")
        right.plot(100 * coverages[key], rows, "k.")
    right.axvline(95, color="black", linestyle="--", linewidth=1)
    left.invert_yaxis()
    left.set_xlabel("Error (RMSE). Lower is better.")
    right.set_xlabel("% inside the 95% interval")
    figure.suptitle(f"Five emulators of the same {options.runs} runs. Each dot is one set of runs.")
    figure.savefig(options.picture, dpi=100)


if __name__ == "__main__":
    main()
