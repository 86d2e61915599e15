"""One spelling for each level and id, across all the files of a spec."""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Mapping, Sequence

import polars as pl

from cpc.data.casts import as_labels
from cpc.data.expressions import parse
from cpc.data.prepare.files import Sources
from cpc.data.readers.context import folded
from cpc.data.unmatched import Known, unmatched
from cpc.errors import SpecError, listing, suggest
from cpc.spec.datasets import ANSWERS

Place = tuple[Sources, str, str]
"""A dataset, one of its tables and a column of that."""


def misread_words(datasets: Sequence[Sources]) -> dict[str, set[str]]:
    """By dataset, columns of only Yes and No, or numbers and None, whose words another file shows to be levels."""
    groups, misread = defaultdict[str, list[Place]](list), defaultdict(set)
    for sources in datasets:
        for name in {*sources.mentions.terms, *sources.mentions.covariates, *sources.spec.varying}:
            groups[name] += _places(sources, sources.columns_of(name))
    for places in groups.values():
        columns = [sources.tables[kind].frame[column] for sources, kind, column in places]
        if any(column.dtype == pl.String and column.count() for column in columns):
            for sources, kind, column in places:
                if column in sources.tables[kind].reading.worded:
                    misread[sources.name].add(column)
    return misread


def decode_levels(sources: Sources) -> None:
    """The codes under `levels` become their labels, in every table that has the column."""
    for name, listed in sources.spec.levels.items():
        labels = listed if isinstance(listed, dict) else {str(code): label for code, label in enumerate(listed, 1)}
        if any(name in (role, sources.visits.roles[role]) for role in ANSWERS):
            labels = {own: _as_label(own) for own in (*sources.spec.nones, *sources.spec.skipped)} | labels
        texts = pl.Series([str(label) for label in labels.values()])
        numeric = all(isinstance(label, int | float) for label in labels.values())
        values = pl.Series([*labels.values()], strict=False) if numeric else texts
        roles = (role for role, column in sources.visits.roles.items() if column == name)
        places = _places(sources, {*sources.columns_of(name), *roles})
        if not places:
            known = [column for table in sources.tables.values() for column in table.frame.columns]
            raise SpecError((*sources.key, "levels", name), f"no file has this column. {suggest(name, known)}")
        spellings = {folded(text): text for text in (*texts, *labels)}
        found = {code for _, kind, column in places for code in as_labels(sources.tables[kind].frame[column].unique())}
        unknown = found - {*labels, *texts, None}
        _respell(places, {code: spellings[folded(code)] for code in unknown if folded(code) in spellings})
        hidden = ["0"] * _zero_is_unshown(sources, name, labels, found)
        sources.unshown |= {name} if hidden else set()
        for _, kind, column in places:
            table = sources.tables[kind]
            codes = as_labels(table.frame[column]).replace(hidden, None)
            table.refuse(
                ~codes.is_in([*labels, *texts]),
                lambda row, name=name, column=column: (
                    f"'{name}' is {row[column]}, which `levels` lacks. If it is a level, add it there. If it marks a "
                    "missing value, name it in `read.missing`."
                ),
            )
            # A file may hold the labels themselves, unless those are codes too.
            by_text = dict(zip(texts, values, strict=True)) | dict(zip(labels, values, strict=True))
            _set(sources, kind, codes.replace_strict(by_text, return_dtype=values.dtype))
        if not (numeric and name in ("price", sources.visits.roles["price"])):  # A price may take any value.
            decoded = dict(zip(labels, as_labels(values), strict=True))
            # Where a code is another code's label, a condition can only be taken to name labels.
            is_clear = all(decoded.get(label, label) == label for label in decoded.values())
            _remember(places, decoded if is_clear else {})


def _zero_is_unshown(sources: Sources, name: str, labels: Collection[str], found: set[str]) -> bool:
    """Tell a survey's 0 for an attribute that was not shown from codes that are counted from 0, and so end early."""
    is_role = any(name in (role, column) for role, column in sources.visits.roles.items() if column and role != "price")
    if sources.spec.layout == "scanner" or is_role or "0" in labels or not all(map(str.isdigit, labels)):
        return False
    return {"0", max(labels, key=int)} <= found


def _as_label(answer: str) -> int | str:
    return int(answer) if re.fullmatch(r"0|-?[1-9]\d*", answer) else answer


def merge_spellings(datasets: Sequence[Sources]) -> None:
    groups: dict[str, list[Place]] = defaultdict(list)
    for sources in datasets:
        roles = sources.visits.roles
        ids = {
            name for role in ("person", "occasion", "store", "version", "time", "date") for name in (role, roles[role])
        }
        group_of = {name: "product" for role in ("product", "choice") for name in (role, roles[role])}
        group_of |= {other: group_of.get(name, name) for name, other in sources.mentions.alike}
        group_of |= {column: name for name in sources.spec.varying for column in sources.columns_of(name)}
        for place in _places(sources, ({*sources.mentions.columns, *filter(None, group_of)}) - ids):
            table = sources.tables[place[1]]
            if table.frame[place[2]].dtype == pl.String and table.reading.options.merge_levels is not False:
                groups[group_of.get(place[2], place[2])].append(place)
        for role in ("person", "occasion", "product", "store"):
            _pad_ids(sources, role)
    for places in groups.values():
        _merge(places)
    for sources in datasets:
        _check_where(sources)


def _check_where(sources: Sources) -> None:
    """Warn of its names that no file has, while the rows that it removes are still there."""

    def known(name: str) -> list[Known]:
        tables = [table for table in sources.tables.values() if name in table.frame.columns]
        return [Known(table.frame[name].unique(), table.roles, sources.spellings.get(name)) for table in tables]

    if sources.spec.where is not None:
        where = parse(sources.spec.where, (*sources.key, "where"))
        sources.warnings += dict.fromkeys(unmatched(where.key, where.tree, known))


def _merge(places: list[Place]) -> None:
    """To the spelling that the spec names, or else that of the products file, or else the commonest."""
    counts, listed, named = Counter[str](), set[str](), set[str]()
    for sources, kind, column in places:
        own = dict(sources.tables[kind].frame[column].drop_nulls().value_counts(name="#").iter_rows())
        counts.update(own)
        listed |= set(own) if kind == "products" else set()
        named |= sources.mentions.levels
    spellings, wanted = defaultdict(list), defaultdict(list)
    for level in sorted(counts, key=lambda level: (level not in listed, -counts[level], level)):
        spellings[folded(level)].append(level)
    for level in named:
        wanted[folded(level)].append(level)
    are_ids = places[0][2] in ("product", places[0][0].visits.roles["product"])
    changes: dict[str, str] = {}
    for key, found in spellings.items():
        meant = [level for level in found if level in wanted[key]] or sorted(wanted[key]) or found
        if sum(level in wanted[key] for level in found) < 2 and not (
            are_ids and sum(level in listed for level in found) > 1
        ):
            changes |= {level: meant[0] for level in found if level != meant[0]}
    _respell(places, changes)


def _pad_ids(sources: Sources, role: str) -> None:
    """An id that lost its leading zeros in one file gets back those that it has in another."""
    places = _places(sources, {role, sources.visits.roles[role] or role})
    columns = [sources.tables[kind].frame[column] for _, kind, column in places]
    padded = {
        i
        for column in columns
        if column.dtype == pl.String
        for i in column.filter(column.str.contains(r"^0\d+$")).unique()
    }
    if not padded:
        return
    spellings = defaultdict(set)
    for own in (set(as_labels(column).drop_nulls().unique()) for column in columns):
        digits = Counter(_unpadded(i) for i in own)
        if max(digits.values(), default=0) > 1:
            return  # In this file 007 and 7 are two ids.
        for i in own:
            spellings[_unpadded(i)].add(i)
    changes = {i: max(own, key=len) for own in spellings.values() for i in own if i != max(own, key=len)}
    _respell(places, changes)


def _unpadded(text: str) -> str:
    return re.sub(r"^0+(?=\d+$)", "", text)


def _respell(places: list[Place], changes: Mapping[str, str]) -> None:
    if not changes:
        return
    _remember(places, changes)
    for sources, kind, column in places:
        table = sources.tables[kind]
        labels = as_labels(table.frame[column])
        if own := sorted(changes.keys() & set(labels.unique())):
            _set(sources, kind, labels.replace(changes))
            name = table.roles.get(column) or column
            table.reading.note(f"in '{name}', read {listing((f'{old!r} as {changes[old]!r}' for old in own), 4)}.")


def _remember(places: list[Place], changes: Mapping[str, str]) -> None:
    """Keep the files' spellings under every name of the columns, so that a condition may still use them."""
    for sources in {place[0].name: place[0] for place in places}.values():
        names = {column for own, _, column in places if own is sources}
        names |= {name for name in sources.spec.varying if names & sources.columns_of(name)}
        names |= {role for role, column in sources.visits.roles.items() if column in names}
        names |= {"product"} if "choice" in names and sources.spec.layout == "wide" else set()
        for name in names:
            earlier = {old: changes.get(new, new) for old, new in sources.spellings.get(name, {}).items()}
            sources.spellings[name] = {old: new for old, new in {**changes, **earlier}.items() if old != new}


def _places(sources: Sources, names: set[str]) -> list[Place]:
    return [
        (sources, kind, name) for kind, table in sources.tables.items() for name in table.frame.columns if name in names
    ]


def _set(sources: Sources, kind: str, column: pl.Series) -> None:
    sources.tables[kind] = sources.tables[kind].with_frame(sources.tables[kind].frame.with_columns(column))
