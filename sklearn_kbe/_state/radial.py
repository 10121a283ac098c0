"""A prior that only the default of format 1 made. Saved models keep their means by it."""

from .._update.correlations import RadialMatern52, Stationary
from .._update.product import ProductPrior


class RadialPrior(ProductPrior):
    """A product of Matérn correlations, but radial over the inputs that no boundary fixes."""

    @property
    def free_correlation(self) -> Stationary:
        return RadialMatern52()
