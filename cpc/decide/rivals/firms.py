"""Who owns each product on the shelves."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from cpc.arrays import Bools, Ints
from cpc.data.casts import as_labels, codes, in_natural_order
from cpc.data.columns import INSIDE, LABEL
from cpc.data.dataset import Dataset
from cpc.data.expressions import parse
from cpc.decide.grid import Warn
from cpc.errors import SpecError, listing
from cpc.forecast.caveats import Doubt

KEY = ("pricing", "rivals")


@dataclass(frozen=True)
class Firms:
    """The products that have a price, and their owners."""

    products: list[str]
    product_of: Ints
    """For each shelf row; -1 for one without a price."""
    owners: list[str | None]
    replying: Bools
    """The products whose owners set their prices for the most profit."""

    @property
    def together(self) -> Bools:
        """(products, products): whether both reply, and have one owner."""
        owners = np.array(self.owners, dtype=object)
        return np.asarray(owners[:, None] == owners, bool) & self.replying & self.replying[:, None]

    @property
    def replying_rows(self) -> Bools:
        return np.append(self.replying, False)[self.product_of]


def find_firms(owner: str, dataset: Dataset, priced: Bools, warn: Warn) -> Firms:
    """Read the owners off the shelves. All reply but those of the `priced` shelf rows, which are the user's."""
    expression, shelves = parse(owner, (*KEY, "owner"), dataset.spellings), dataset.shelves
    named = as_labels(expression.evaluate(dataset.on_shelves(expression, shelves)))
    has_price = shelves[INSIDE].to_numpy() & (priced | ~np.isnan(dataset.shelf_prices))
    pairs = pl.DataFrame({"product": shelves[LABEL], "owner": named}).filter(has_price).unique(maintain_order=True)
    for product in pairs.filter(pl.col("product").is_duplicated())["product"]:
        found = listing(pairs.filter(product=product)["owner"].fill_null("nobody"))
        raise SpecError(expression.key, f"'{product}' has several owners in the period: {found}. Give it one.")
    products, owner_of = in_natural_order(pairs["product"]), dict(pairs.iter_rows())
    yours = set(shelves[LABEL].filter(priced))
    your_firms = {owner_of[product] for product in yours} - {None}
    if unpriced := [name for name in products if owner_of[name] in your_firms and name not in yours]:
        text = (
            f"The owner of the priced products also has {listing(unpriced, 4)}. Those keep their prices, and their "
            "profit is not counted, so your price comes out too low. Add them to `pricing.products` as lines."
        )
        warn(Doubt.of("it leaves out the profit on your other products", text))
    if ownerless := [name for name in products if owner_of[name] is None and name not in yours]:
        warn(f"`{owner}` is empty for {listing(ownerless, 4)}, whose prices therefore stay as they are.")
    replying = np.array([name not in yours and owner_of[name] not in {None, *your_firms} for name in products])
    if not replying.any():
        warn(f"By `{owner}`, no product has an owner other than yours, so nobody replies.")
    product_of = np.where(has_price, codes(shelves[LABEL], products).fill_null(-1).to_numpy(), -1)
    return Firms(products, product_of, [owner_of[name] for name in products], replying)
