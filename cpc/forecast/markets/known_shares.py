"""The shares that a market is to be calibrated to, and what they imply for the outside good."""

from dataclasses import dataclass, field

import numpy as np
import polars as pl

from cpc.arrays import Floats
from cpc.data.columns import NONE
from cpc.data.prepare.tables import Table
from cpc.errors import Key, SpecError, listing

_MOST_ROUNDING = 0.02


@dataclass(frozen=True)
class KnownShares:
    """Each product's share of all occasions, and the outside good that the market then has."""

    outside: str | None
    shares: dict[str, float] = field(default_factory=dict)
    """Empty for a market that is not calibrated. A new product has none."""
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def known_shares(table: Table, values: pl.Series, found: pl.Series, outside: str | None, key: Key) -> KnownShares:
    """Check the shares in `values`. `found` is each product's availability, and `outside` the fitted dataset's."""
    column, products = values.name, table.frame["product"]
    if not len(given := values.drop_nulls().to_numpy()):
        raise SpecError(key, f"'{column}' is empty for every product. Fill it in, or remove the key.")
    table.refuse(
        values <= 0,
        lambda row: (
            f"'{row['product']}' has a share of {row[column]}, which no constant can give. Remove the row, or "
            "leave the share empty if the product is new."
        ),
    )
    total, rounding = float(given.sum()), _rounding(given)
    if total - 1 >= rounding:
        remedy = "Write 25% as 0.25." if total > 2 else "Correct them."
        raise SpecError(key, f"the shares in '{column}' sum to {total:.6g}, which is more than 1. {remedy}")
    table.refuse(
        (values >= found) & (found < 1),
        lambda row: (
            f"'{row['product']}' has a share of {row[column]}, but no more shoppers than that can find it. "
            "Correct the share or the availability."
        ),
    )
    notes, warnings, is_closed = [], [], 1 - total < rounding
    if is_closed and abs(total - 1) > 1e-9:
        notes.append(f"The known shares sum to {total:.6g}, which is taken for rounding. They are scaled to sum to 1.")
    if is_closed and outside:
        warnings.append(
            f"The known shares sum to 1, so this market has no '{outside}': everybody buys one of its products, at any "
            "prices. To let shoppers leave, give each product's share of all occasions, those without a purchase too."
        )
    elif not (is_closed or outside):
        warnings.append(
            f"The known shares leave {1 - total:.1%} to an outside good, '{NONE}', which the fitted data did not have. "
            "How many shoppers leave for it when prices rise is assumed, not measured. If these products are the whole "
            "market, make their shares sum to 1."
        )
    if new := products.filter(values.is_null()).to_list():
        warnings.append(
            f"'{column}' is empty for {listing(new, 4)}. Such a product counts as new: the known shares are those "
            "without it, and it takes its sales from them. If it is on sale already, fill in its share."
        )
    shares = dict(
        zip(products.filter(values.is_not_null()), (given / (total if is_closed else 1)).tolist(), strict=True)
    )
    return KnownShares(None if is_closed else outside or NONE, shares, notes, warnings)


def _rounding(shares: Floats) -> float:
    """How far the sum could be from 1 because each share was rounded to the decimals that they have."""
    decimals = next((d for d in range(1, 7) if np.allclose(shares, shares.round(d), rtol=0, atol=1e-12)), 7)
    return min(len(shares) * 0.5 * 10.0**-decimals, _MOST_ROUNDING) * (1 - 1e-6)
