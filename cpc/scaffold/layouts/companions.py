"""Files that describe the products, people or stores of another."""

from collections.abc import Sequence

import polars as pl

from cpc.data.casts import as_labels
from cpc.scaffold.clues.attributes import MOST_LEVELS
from cpc.scaffold.clues.names import named, price_among
from cpc.scaffold.exports import Export
from cpc.scaffold.proposal import Proposal

_KEYS = {"product": "products", "person": "people", "store": "stores"}


def add_companions(proposal: Proposal, exports: Sequence[Export]) -> None:
    """Join each unused file that has a row for every product, person or store, and say which files remain."""
    main = proposal.files["choices"].frame
    for export in (export for export in exports if export not in proposal.files.values()):
        for role, key in _KEYS.items():
            own = proposal.columns.get(role)
            name = own.get("choices") if isinstance(own, dict) else own
            if key in {*proposal.files, *proposal.keys} or name not in main.columns:
                continue
            if found := key_of(export.frame, main[name], role):
                proposal.files[key] = export
                if found != name:
                    proposal.columns[role] = (own if isinstance(own, dict) else {"choices": name}) | {key: found}
                if role == "product":
                    _add_attributes(proposal, export.frame.drop(found))
                break
        else:
            proposal.evidence -= 1
            proposal.doubts.append(
                f"{export.path.name} is not used. docs/reference/data.md lists the files that a dataset takes."
            )


def key_of(frame: pl.DataFrame, ids: pl.Series, role: str) -> str | None:
    """Return the column that lists nearly all these ids, once each. Numbers need a name, as any file has some."""
    wanted = as_labels(ids).drop_nulls().unique()
    for column in frame:
        is_alike = column.name == ids.name or column.dtype == pl.String or named(role, [column.name])
        listed = wanted.is_in(as_labels(column).implode()).sum()
        if is_alike and column.is_unique().all() and listed >= max(1, min(0.9 * len(wanted), len(wanted) - 1)):
            return column.name
    return None


def _add_attributes(proposal: Proposal, products: pl.DataFrame) -> None:
    """With many products, or no constants, the attributes stand for the products."""
    many = products.height > MOST_LEVELS and "infer" not in proposal.keys
    if "product" in proposal.terms and not many and len(proposal.terms) > 1:
        proposal.remarks["products"] = "to forecast new products, put its attributes in the place of `product` below"
        return
    usable = [c for c in products if not c.has_nulls() and c.name not in proposal.terms and c.n_unique() > 1]
    price = None if proposal.price else price_among(c.name for c in usable if c.dtype.is_numeric())
    most = min(MOST_LEVELS, max(2, products.height / 3))
    levels = [c.name for c in usable if c.name != price and c.n_unique() <= (most if c.dtype == pl.String else 2)]
    if levels:
        proposal.terms = [*(term for term in proposal.terms if term != "product"), *([price] if price else []), *levels]
        proposal.columns |= {"price": price} if price else {}
        proposal.try_constants = False
        if proposal.has_none and "inside" not in proposal.terms:
            proposal.terms.insert(0, "inside")
