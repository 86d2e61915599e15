"""A warning for a fit under which people prefer higher prices."""

import numpy as np

from cpc.arrays import Floats
from cpc.data.dataset import Dataset
from cpc.errors import listing
from cpc.estimation.sample import Sample
from cpc.model.model import Model
from cpc.model.state.protocol import at_estimates
from cpc.model.utility.effects import Effects, some_people
from cpc.model.utility.price.detect import OF_A_PRICE, REGULAR
from cpc.model.utility.price.followers import with_followers
from cpc.model.utility.terms import UnseenLevelError

_MOST_ROWS = 20_000


def price_sign_warnings(model: Model, sample: Sample, theta: Floats) -> list[str]:
    """Name each fitted dataset, and segment, in which utility on average rises with the price."""
    warnings = []
    for name in sample.fitted:
        try:
            slopes = _slopes(model, theta, with_followers(sample.datasets[name], sample.price_columns(name).followers))
        except UnseenLevelError:  # A variable makes a level of each price, so utility has no slope in it.
            continue
        if len(rising := np.flatnonzero(slopes > 0) + 1):
            where = f" in '{name}'" * (len(sample.fitted) > 1) + f" in segment {listing(rising)}" * (len(slopes) > 1)
            warnings.append(
                f"The price has the wrong sign{where}: on average, utility rises with it. Check that the choice column "
                "marks what was chosen (not a rank or a position), that the price is for one unit and is no level "
                "code, and that no term for quality or size is missing from `utility`."
            )
    return warnings


def _slopes(model: Model, theta: Floats, dataset: Dataset) -> Floats:
    """Of mean utility in the price, for each segment. Without the role, a term that is named like a price is one."""
    utility, occasions = model.utility, some_people(dataset, dataset.estimation_sample, _MOST_ROWS)
    has_price = dataset.roles["price"] and "price" in dataset.shelves.columns and "price" not in utility.levels
    dataset = at_estimates(dataset, model.parameters.named(theta))
    if has_price and utility.terms_using("price", dataset):
        effects = Effects(utility, dataset, occasions)
        people, effect = effects.people, effects.of_price()
    else:
        plain = [term.name for term in utility.terms if term.coefficients == [*term.inputs] and term.occurs_in(dataset)]
        named = [name for name in plain if OF_A_PRICE.search(name) and not REGULAR.search(name)]
        people = np.unique(dataset.person_of[occasions])
        effect = np.tile(np.isin(utility.coefficients, named if len(named) == 1 else []) * 1.0, (len(people), 1))
    tastes = model.tastes.by_segment(model.inputs(theta, dataset.name, model.covariates.matrix(dataset, people)))
    return np.einsum("nk,nks,ns->s", effect, tastes.coefficients[:, : effect.shape[1]], tastes.weights)
