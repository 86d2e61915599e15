"""Equivalent volume: what one unit of a product counts for."""

import numpy as np

from cpc.arrays import Floats
from cpc.data.casts import as_numbers
from cpc.data.choice_sets import ChoiceSets
from cpc.errors import SpecError


def unit_volumes(choice_sets: ChoiceSets) -> Floats:
    """For each row; 0 for the outside good."""
    volume = choice_sets.dataset.volume
    assert volume is not None
    values = np.where(
        choice_sets.inside, as_numbers(volume.evaluate(choice_sets.columns(volume.inputs))).to_numpy(), 0.0
    )
    if (bad := ~(values >= 0)).any():
        product = choice_sets.row(int(bad.argmax()))["product"]
        raise SpecError(volume.key, f"`{volume.text}` is not a number of 0 or more for '{product}'. Give it one.")
    return values
