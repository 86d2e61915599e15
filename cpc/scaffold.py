"""`init --from`: a commented spec, guessed from the columns of a user's file."""

import os
import textwrap
from collections import defaultdict
from contextlib import suppress
from pathlib import Path

import polars as pl

from cpc.data.casts import as_flags, as_labels, as_numbers, in_natural_order
from cpc.data.doubts.advice import listed, quoted
from cpc.data.doubts.codes import code_range
from cpc.data.doubts.column_names import USUAL_NAMES, named_like, names_a_category
from cpc.data.readers.context import ROW, Reading, stem
from cpc.data.readers.dates import as_moments
from cpc.data.readers.files import read_frame
from cpc.data.readers.workbook import largest_sheet
from cpc.errors import InputError, listing
from cpc.io.atomic_write import write_files
from cpc.model.state.load import read_datasets
from cpc.spec.document import Source, parse_document
from cpc.spec.load import spec_from
from cpc.spec.reading import ReadOptions

_ROW_IS = {"long": "occasion and product", "wide": "occasion", "scanner": "product bought"}
_MOST_LEVELS = 30


def draft_spec(file: Path, folder: Path) -> list[Path]:
    """Write a first spec for a user's file, with the roles and terms that can be guessed."""
    if (target := folder / "config.yaml").exists():
        raise InputError(f"This would replace {target}. Name another folder.")
    sheet = largest_sheet(file)
    reading = Reading(file, options=ReadOptions(sheet=sheet))
    frame = read_frame(reading).drop(ROW)
    roles = _roles(frame)
    wide = _wide_columns(frame, roles)
    layout = "scanner" if "choice" not in roles else "long" if "product" in roles else "wide"
    if layout == "scanner" and stem(roles.get("occasion", "")) in ("task", "question", "choiceset"):
        raise InputError(
            f"{file}: this looks like a survey's design, with no answers. Write the spec by hand, with "
            "`layout: design`; docs/data.md has one under 'Survey exports'."
        )
    if "product" not in roles and (layout == "scanner" or not 1 < frame[roles["choice"]].n_unique() <= 200):
        raise InputError(
            f"{file}: no column looks like the product ({listing(frame.columns)}). Call it `product`, or write "
            "the spec by hand, starting from `cpc init` without --from."
        )
    sizes = roles.pop("units") if layout == "long" and _are_sizes(frame, roles) else None
    path = Path(os.path.relpath(file.resolve(), folder.resolve())).as_posix()
    lines = [
        f"# A draft for {reading.described()}. Every line is a guess: read them, then run `cpc check`.",
        "datasets:",
        "  data:",
        f"    layout: {layout}  # a row per {_ROW_IS[layout]}",
        f"    choices: {quoted(path)}",
        *([f"    read: {{sheet: {quoted(sheet)}}}  # the largest"] if sheet else []),
        "    columns:  # role: column",
        *(f"      {role}: {quoted(name)}" for role, name in roles.items()),
        *(
            [f"      units: false  # rows that were not chosen have {quoted(sizes)} too, as with a pack size"]
            if sizes
            else []
        ),
        *(
            ["      weight: false  # remove this if it is the people's weight"]
            * any(n.lower() == "weight" for n in frame.columns)
        ),
    ]
    if layout == "wide":
        own, terms = _of_wide(frame, roles, wide)
    else:
        own, terms = _of_long(frame, roles) if layout == "long" else _of_receipts(frame, roles)
    lines += [*own, *_holdout(frame, roles, reading), "", *terms]
    lines[1:1] = _doubts(lines, file.resolve())
    return write_files(folder, {target.name: "\n".join(lines) + "\n"})


def _doubts(lines: list[str], file: Path) -> list[str]:
    """Return as comments what is doubtful about the draft. Once written, its `columns` pass for the user's word."""
    document = parse_document("\n".join(lines), "config.yaml")
    document["datasets"]["data"]["choices"] = str(file)
    try:
        doubts = read_datasets(spec_from(document, Source(Path("config.yaml"))), drafted=True)["data"].warnings
    except InputError as error:
        doubts = [str(error).replace(str(file), file.name)]
    # A line break in a cell must not end the comment.
    doubts = ["".join(c if c.isprintable() else " " for c in doubt) for doubt in doubts]
    return [
        line
        for doubt in doubts
        for line in textwrap.wrap(doubt, 118, initial_indent="# To settle: ", subsequent_indent="#   ")
    ]


def _are_sizes(frame: pl.DataFrame, roles: dict[str, str]) -> bool:
    """Tell whether what looks like `units` differs between the rows of an occasion that were not chosen."""
    if "units" not in roles or "occasion" not in roles:
        return False
    others = frame.filter(~as_flags(frame[roles["choice"]]).fill_null(False))
    keys = [roles[role] for role in ("person", "occasion") if role in roles]
    return others.select((pl.col(roles["units"]).drop_nulls().n_unique().over(keys) > 1).any()).item()


def _roles(frame: pl.DataFrame) -> dict[str, str]:
    roles: dict[str, str] = {}
    for role in USUAL_NAMES:
        found = named_like(role, (name for name in frame.columns if name not in roles.values()))
        # A `time` that holds the time of day is no period.
        found = [n for n in found if role != "time" or not as_labels(frame[n]).str.contains(r"^\d\d?:").any()]
        roles |= {role: found[0]} if found else {}
    if "time" not in roles and "date" in roles:
        roles["time"] = roles.pop("date")
    return roles


def _wide_columns(frame: pl.DataFrame, roles: dict[str, str]) -> dict[str, str]:
    """Each name that has a column for every chosen product, and its pattern."""
    if "choice" not in roles or "product" in roles:
        return {}
    products, found = as_labels(frame[roles["choice"]]).drop_nulls().unique(), defaultdict(set)
    for column in frame.columns:
        for product in products.head(200):
            if column != product and column.endswith(product):
                found[column.removesuffix(product) + "{product}"].add(product)
            elif column != product and column.startswith(product):
                found["{product}" + column.removeprefix(product)].add(product)
    return {
        pattern.replace("{product}", "").strip("._- "): pattern
        for pattern, own in found.items()
        if len(own) == len(products)
    }


def _of_wide(frame: pl.DataFrame, roles: dict[str, str], wide: dict[str, str]) -> tuple[list[str], list[str]]:
    products = in_natural_order(as_labels(frame[roles["choice"]]).drop_nulls().unique())
    varying = "varying:" if wide else f"# varying: {{price: {{{quoted(products[0])}: COLUMN, ...}}}}"
    own = [f"    products: {listed(products)}", f"    {varying}  # what differs between the products"]
    own += [f"      {quoted(name)}: {quoted(pattern)}" for name, pattern in wide.items()]
    return own, _utility(["product", *(name for name in wide if name != "available")], roles)


def _of_long(frame: pl.DataFrame, roles: dict[str, str]) -> tuple[list[str], list[str]]:
    keys = [roles[role] for role in ("person", "occasion") if role in roles]
    varies = frame.select((pl.all().n_unique().over(keys or pl.lit(0)) > 1).any()).row(0, named=True)
    others = [
        name for name in frame.columns if varies[name] and (name not in roles.values() or name == roles.get("price"))
    ]
    terms = [name for name in others if frame[name].dtype != pl.String or frame[name].n_unique() <= _MOST_LEVELS]
    codes = [n for n in terms if n != roles.get("price") and _are_codes(frame[n])]
    if as_numbers(frame[roles["product"]]).has_nulls() and frame[roles["product"]].n_unique() <= _MOST_LEVELS:
        terms = [roles["product"], *(name for name in terms if frame[name].dtype != pl.String)]
    chosen = frame.with_columns(as_flags(frame[roles["choice"]]).fill_null(True))
    none = bool(keys) and not chosen.select(pl.col(roles["choice"]).any().over(keys).all()).item()
    own = ["    outside: true  # some occasions have no chosen row"] * none
    firsts = ", ".join(f"{quoted(name)}: {code_range(frame[name])[0]}" for name in codes if name in terms)
    bases = [f"base: {{{firsts}}}  # codes, read as levels"] * bool(firsts)
    return own, [*_utility([*["inside"] * none, *terms], roles), *bases]


def _of_receipts(frame: pl.DataFrame, roles: dict[str, str]) -> tuple[list[str], list[str]]:
    own = ["    shelf: infer  # better: a file with a row per store, time and product on offer"]
    many = frame[roles["product"]].n_unique() > _MOST_LEVELS
    own += [f"    infer: {{top: {_MOST_LEVELS}}}  # the other products become the outside good"] * many
    if "price" not in roles:
        own.append("    # No column looks like a unit's price. Name it above, or compute it under `infer.columns`.")
    if "units" in roles and (as_numbers(frame[roles["units"]]) <= 0).any():
        own.append("    rules: {zero_units: drop, returns: net}  # some lines have no units, or negative ones")
    own.append("    # products: products.csv  # attributes, such as brand and size")
    if "person" not in roles:
        return own, _utility(["product", "price"], roles)
    return own, ["variables:", "  loyalty: {loyalty: product}", *_utility(["product", "price", "loyalty"], roles)]


def _holdout(frame: pl.DataFrame, roles: dict[str, str], reading: Reading) -> list[str]:
    lines = ["    holdout: 0.2  # of the people, for `cpc validate --holdout`"]
    times = pl.Series()
    with suppress(KeyError, InputError):  # `cpc check` explains dates that cannot be read
        times = as_moments(frame[roles["time"]], reading, is_date=False)
    times = (times.cast(pl.Date) if times.dtype.is_temporal() else times).drop_nulls().unique().sort()
    if len(times) >= 8:
        first, last = len(times) // 4, 3 * len(times) // 4
        spans = f"estimation: [{times[first]}, {times[last - 1]}], forecast: [{times[last]}, {times[-1]}]"
        lines.append(f"    periods: {{{spans}}}  # earlier rows start the history")
    return lines


def _utility(terms: list[str], roles: dict[str, str]) -> list[str]:
    return [
        f"utility: {listed(terms or ['product'])}",
        *["# random: all  # tastes that differ between people"] * ("person" in roles),
    ]


def _are_codes(column: pl.Series) -> bool:
    codes = code_range(column)
    return 2 < len(codes) <= _MOST_LEVELS and (codes[0] == 1 or names_a_category(column.name))
