"""An output's distribution, and how likely it is to pass each value."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .._base.arguments import require
from .._base.typing import Seed
from .._data.bounds import BoxBounds
from ..analysis import Propagation, propagate
from ..analysis.for_pictures import least_probability_of, sample_of
from ._canvas import BOUNDARY_COLOUR, POINT_COLOUR, make_axes, output_name, titled

# The tail is drawn through the quantiles that leave these probabilities in it.
_TAIL = (0.95, 0.8, 0.5, 0.2, 0.05, 1e-2, 1e-3)


class PropagationDisplay:
    """One output's distribution, and the probability of its tail with the emulator's uncertainty.

    Parameters
    ----------
    propagation : Propagation
        What :func:`~sklearn_kbe.analysis.propagate` returned.
    output : int or str, default=0
        Which output to draw.
    above, below : float, default=None
        A threshold to mark, with the probability of passing it. Give at most one. With ``below``
        the lower tail is drawn, and otherwise the upper.

    Attributes
    ----------
    ax_ : ndarray of two matplotlib Axes
        The distribution, and the tail.
    figure_ : matplotlib Figure
        Their figure.

    See Also
    --------
    sklearn_kbe.analysis.propagate : Find an output's distribution.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_kbe import KnownBoundaryGPRegressor
    >>> from sklearn_kbe.plotting import PropagationDisplay
    >>> X = np.linspace(0, 1, 8)[:, None]
    >>> model = KnownBoundaryGPRegressor().fit(X, X[:, 0] ** 2)
    >>> display = PropagationDisplay.from_estimator(model, [(0, 1)], above=0.8)
    """

    def __init__(
        self,
        propagation: Propagation,
        *,
        output: int | str = 0,
        above: float | None = None,
        below: float | None = None,
    ) -> None:
        self.propagation = propagation
        self.output = output
        self.above = above
        self.below = below

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        bounds: BoxBounds | None = None,
        *,
        samples: ArrayLike | None = None,
        output: int | str = 0,
        above: float | None = None,
        below: float | None = None,
        extrapolate: bool = False,
        random_state: Seed = 0,
        ax: Any = None,
    ) -> Self:
        """Propagate the inputs' uncertainty through an emulator, and draw the result.

        Parameters
        ----------
        estimator : estimator
            A fitted emulator.
        bounds : array-like of shape (n_features, 2) or mapping, default=None
            The inputs' distributions, as for :func:`~sklearn_kbe.analysis.propagate`.
        samples : array-like of shape (n_samples, n_features), default=None
            A table of inputs in their place.
        output : int or str, default=0
            Which output to draw.
        above, below : float, default=None
            As for the class.
        extrapolate : bool, default=False
            As for :func:`~sklearn_kbe.analysis.propagate`.
        random_state : int, Generator, RandomState or None, default=0
            As for :func:`~sklearn_kbe.analysis.propagate`.
        ax : two matplotlib Axes, default=None
            Where to draw. None makes a new figure.

        Returns
        -------
        display : PropagationDisplay
            The picture and its ``propagation``.
        """
        propagation = propagate(
            estimator, bounds, samples=samples, extrapolate=extrapolate, random_state=random_state
        )
        return cls(propagation, output=output, above=above, below=below).plot(ax=ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw the panels.

        Parameters
        ----------
        ax : two matplotlib Axes, default=None
            Where to draw. None makes a new figure.

        Returns
        -------
        display : PropagationDisplay
            Itself.
        """
        valid = isinstance(self.propagation, Propagation)
        require(valid, "propagation", "the result of propagate", self.propagation)
        valid = self.above is None or self.below is None
        require(valid, "below", "None where above is given", self.below)
        own = self.propagation[self.output]
        name = output_name(self.propagation.outputs, self.output)
        percent = f"{100 * own.coverage:g}%"
        side, threshold = ("above", self.above) if self.below is None else ("below", self.below)
        whole, tail = axes = make_axes(ax, 2)

        values = sample_of(own)
        ends = np.quantile(values, [0.001, 0.999])
        whole.hist(values, 50, range=ends, density=True, color=POINT_COLOUR, alpha=0.6)
        label = "mean {:.3g} ({:.3g} to {:.3g})".format(*own.mean)
        whole.axvline(own.mean.value, color="black", label=label)
        whole.set(xlabel="value", ylabel="probability density", title=titled("Distribution", name))

        least = least_probability_of(own)
        shares = [share for share in _TAIL if least <= share <= 1 - least]
        if threshold is not None:
            value, low, high = own.probability(self.above, self.below)
            label = f"{side} {threshold:.3g}: {value:.2g} ({low:.2g} to {high:.2g})"
            whole.axvline(threshold, color=BOUNDARY_COLOUR, ls="--", label="threshold")
            tail.axvline(threshold, color=BOUNDARY_COLOUR, ls="--", label=label)
            # The curve goes on to the threshold, if that is further out.
            shares += [value / 2] * (2 * least < value < shares[-1])
        quantiles = [own.quantile(share if side == "below" else 1 - share) for share in shares]
        middle, low, high = np.transpose(quantiles)
        tail.plot(middle, shares, color="black", label="prediction")
        label = f"{percent} interval, from the emulator"
        tail.fill_betweenx(shares, low, high, color=POINT_COLOUR, alpha=0.3, lw=0, label=label)
        tail.set(xlabel="value", ylabel=f"probability of being {side} it", yscale="log")
        tail.set_title(titled("Upper tail" if side == "above" else "Lower tail", name))
        for axis in axes:
            axis.legend(fontsize="small", loc="upper center", bbox_to_anchor=(0.5, -0.17))
        self.ax_ = np.array(axes)
        self.figure_ = whole.figure
        return self
