"""The number of the layout in which models and matches are saved.

To change the layout, raise ``FORMAT`` and add a migration. The models that are committed with the
tests must go on loading.
"""

from typing import Any, TypeAlias

FORMAT = 4
State: TypeAlias = dict[str, Any]


def check_format(number: int) -> None:
    """Refuse what a later release has saved."""
    if number > FORMAT:
        raise ValueError(
            f"This model was saved in format {number} by a newer sklearn-kbe, and this "
            f"version reads formats up to {FORMAT}. Upgrade sklearn-kbe to load it."
        )
