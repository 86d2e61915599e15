"""The toy shop with displays, features and price cuts, and the keys of the promotion rule."""

from itertools import product

import numpy as np

from tests.support import toy

WAYS = list(product(("consider", "proxy", "none"), repeat=2))
PROCESSES = [f"process({display}, {feature})" for display, feature in WAYS]
TERMS = "utility=[inside, brand, large, price, loyal, on_deal]"
RULE = [TERMS, "choice={promotion: {display: display, feature: feature, price_cut: on_deal}}"]


def promoted_tables(people=60):
    tables, rng = toy.tables(people), np.random.default_rng(3)
    display, feature, on_deal = (rng.random((3, tables["shelf"].height)) < 0.2).astype(int)
    regular = tables["shelf"]["price"] + 0.25 * on_deal
    shelf = tables["shelf"].with_columns(display=display, feature=feature, on_deal=on_deal, regular_price=regular)
    return tables | {"shelf": shelf}
