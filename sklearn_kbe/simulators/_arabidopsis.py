"""The paper's model of hormonal crosstalk in the root of Arabidopsis."""

from collections.abc import Sequence
from types import SimpleNamespace

import numpy as np
from scipy.special import exprel
from sklearn.preprocessing import FunctionTransformer

from .._base.arguments import require
from .._base.typing import Array
from .._known.boundaries import Boundary
from ._base import Formula, Simulator, formula, integrate

_TIME = 2.0
_RANGES = {"k4": (0, 10), "k6": (0, 1), "k6a": (0, 20), "k7": (0, 10), "k8": (0, 10), "k9": (0, 1)}

# From Liu et al. (2010), BioModels BIOMD0000000269, CC0.
_PUBLISHED = {
    "k1": 1, "k1a": 1, "k2": 0.2, "k2a": 2.8, "k2b": 1, "k2c": 0.01, "k3": 2, "k3a": 0.45,
    "k5": 1, "k10": 0.0003, "k10a": 0.5, "k11": 5, "k12": 0.1, "k12a": 0.1, "k13": 1, "k14": 3,
    "k15": 0.085, "k16": 0.3, "k16a": 1, "k17": 0.1, "k18": 0.1, "k18a": 1, "k19": 1,
}  # fmt: skip
# No published values were found for these.
_PLACEHOLDERS = (
    "k3auxin", "k20a", "k20b", "k20c", "k1v21", "k22a", "k1v23", "k1v24", "k25a", "k25b",
    "V_IAA", "Km_IAA", "V_CK", "Km_CK", "V_ACC", "Km_ACC",
)  # fmt: skip
_K = SimpleNamespace(**_PUBLISHED, **dict.fromkeys(_PLACEHOLDERS, 1))
_START = {
    "Auxin": 0.1, "X": 0.1, "PLSp": 0.1, "Ra": 0, "Ra*": 1, "CK": 0.1, "ET": 0.1, "PLSm": 0.1,
    "Re": 0, "Re*": 0.3, "CTR1": 0, "CTR1*": 0.3, "PIN1m": 0, "PIN1pi": 0, "PIN1pm": 0,
    "IAA": 0, "cytokinin": 0, "ACC": 0,
}  # fmt: skip


def _rates(state: Array, inputs: Array) -> list[Array]:
    auxin, x, plsp, ra, ra_on, ck, et, plsm, re, re_on, ctr1, ctr1_on = state[:12]
    pin1m, pin1pi, pin1pm, iaa, cytokinin, acc = state[12:]
    k4, k6, k6a, k7, k8, k9 = inputs
    k = _K
    auxin_made = (
        k.k1a / (1 + x / k.k1)
        + k.k2
        + k.k2a * et / (1 + ck / k.k2b) * plsp / (k.k2c + plsp)
        + k.V_IAA * iaa / (k.Km_IAA + iaa)
    )
    ra_activated = k4 * auxin * ra - k.k5 * ra_on
    re_activated = (k.k10 + k.k10a * plsp) * re - k.k11 * re_on * et
    ctr1_activated = k.k14 * re_on * ctr1 - k.k15 * ctr1_on
    to_membrane = k.k1v24 * pin1pi - k.k25a * pin1pm / (1 + auxin / k.k25b)
    fed = np.zeros_like(iaa)
    return [
        auxin_made - (k.k3 + k.k3a * pin1pm / (k.k3auxin + auxin)) * auxin,
        k.k16 - k.k16a * ctr1_on - k.k17 * x,
        k8 * plsm - k9 * plsp,
        -ra_activated,
        ra_activated,
        k.k18a / (1 + auxin / k.k18) - k.k19 * ck + k.V_CK * cytokinin / (k.Km_CK + cytokinin),
        k.k12 + k.k12a * auxin * ck - k.k13 * et + k.V_ACC * acc / (k.Km_ACC + acc),
        # Multiplied through by k6a, which may be zero.
        k6 * ra_on * k6a / (k6a + et) - k7 * plsm,
        -re_activated,
        re_activated,
        -ctr1_activated,
        ctr1_activated,
        k.k20a / (k.k20b + ck) * x * auxin / (k.k20c + auxin) - k.k1v21 * pin1m,
        k.k22a * pin1m - k.k1v23 * pin1pi - to_membrane,
        to_membrane,
        *[fed] * 3,
    ]


def _select(values: dict[str, Array], species: Sequence[str]) -> Array:
    return np.column_stack([values[s] for s in species]) if species[1:] else values[species[0]]


@formula
def arabidopsis(X: Array, *species: str) -> Array:
    final = integrate(_rates, list(_START.values()), X, _TIME)
    return _select(dict(zip(_START, final, strict=True)), species)


@formula
def no_translation(X: Array) -> Array:
    return _START["PLSp"] * np.exp(-X[:, 5] * _TIME)


@formula
def no_transcription(X: Array, *species: str) -> Array:
    k7, k8, k9 = X[:, 3:].T
    plsm = _START["PLSm"] * np.exp(-k7 * _TIME)
    # exprel keeps the limit at k7 == k9.
    plsp = no_translation(X) + k8 * plsm * _TIME * exprel((k7 - k9) * _TIME)
    return _select({"PLSp": plsp, "PLSm": plsm}, species)


@formula
def arabidopsis_scale(X: Array) -> Array:
    return 2 * np.sqrt(X / [high for _, high in _RANGES.values()]) - 1


def load_arabidopsis(species: str | Sequence[str] = "PLSp") -> Simulator:
    """Return the paper's 18 equations for the root of Arabidopsis, solved to t = 2.

    The inputs are the rates k4, k6, k6a, k7, k8 and k9, in raw units. [PLSp] is known at
    k6 = 0 and at k8 = 0, and [PLSm] at k6 = 0. The result's ``input_transformer`` is the
    paper's scale: square roots, mapped to [-1, 1].

    The other constants are those of Liu et al. (2010). For k3auxin, the PIN1 rates and
    the feeding constants, 1 is a placeholder, as is 0 for the PIN1 starting values.

    Parameters
    ----------
    species : str or sequence of str, default="PLSp"
        The concentrations to return. Several give one column each.

    Returns
    -------
    simulator : Simulator
        The model, with the boundaries that apply to those species.

    See Also
    --------
    Simulator : What the result offers.
    load_toy : The paper's example in two inputs.

    References
    ----------
    Vernon, Jackson and Cumming, "Known Boundary Emulation of Complex Computer Models",
    arXiv:1801.03184, section 5.

    Examples
    --------
    >>> from sklearn_kbe.simulators import load_arabidopsis
    >>> simulator = load_arabidopsis()
    >>> len(simulator.feature_names), len(simulator.boundaries)
    (6, 2)
    """
    names = (species,) if isinstance(species, str) else tuple(species)
    valid = names and set(names) <= set(_START) and len(set(names)) == len(names)
    require(valid, "species", f"distinct names among {list(_START)}", species)

    def outputs(*known: str) -> list[int] | None:
        return None if known == names else [names.index(name) for name in known]

    boundaries = []
    if known := tuple(name for name in names if name in ("PLSp", "PLSm")):
        function = Formula(no_transcription.__name__, known)
        boundaries.append(Boundary({1: 0.0}, function, outputs=outputs(*known)))
    if "PLSp" in names:
        boundaries.append(Boundary({4: 0.0}, no_translation, outputs=outputs("PLSp")))
    scale = FunctionTransformer(arabidopsis_scale)
    return Simulator(Formula(arabidopsis.__name__, names), _RANGES, boundaries, scale)
