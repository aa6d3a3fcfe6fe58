"""Each part of each asset as a unit of its own."""

import dataclasses
import re
from collections.abc import Mapping

import numpy as np
import polars as pl
from jaxtyping import Int

from jaxrel.base.errors import InputError, counted, listing, option
from jaxrel.tables.columns import as_text
from jaxrel.tables.grouping import in_one_spelling
from jaxrel.tables.log import ASSET, COMPONENT, SEVERAL, UNMATCHED, Kind
from jaxrel.tables.options import Values, as_list
from jaxrel.tables.patterns import Groups
from jaxrel.tables.rows import INSTALL, SEEN, WORK, Rows
from jaxrel.tables.table import Table, refuse_too_many
from jaxrel.tables.vocabulary import NAME_JOINT, folded

_MOST_COMPONENTS = 200


def keywords_in(table: Table) -> dict[str, list[str]]:
    """From a table with a component in its first column, and its keywords in the others."""
    keywords: dict[str, list[str]] = {}
    for name, *cells in table.frame.select(map(as_text, table.frame)).iter_rows():
        words = [each.strip() for cell in cells if cell for each in re.split("[,;]", cell)]
        keywords.setdefault(name or "", []).extend(filter(None, words))
    return keywords


def _pattern(name: str, words: list[str]) -> re.Pattern[str]:
    """A keyword matches the start of a word, so `lip` finds `lips` and not `clip`."""
    plain = [folded(each) for each in words if each.strip()]
    if not name or not plain:
        raise InputError(f"{option('keywords')} needs a name and a word for each component.")
    starts = (r"(?<![a-z])" * each[0].isascii() + re.escape(each) for each in plain)
    return re.compile("|".join(starts))


def _matched(texts: list[str], keywords: Mapping[str, Values]) -> list[str]:
    patterns = {str(name): _pattern(str(name), as_list(words)) for name, words in keywords.items()}

    def component(text: str) -> str:
        found = [name for name, pattern in patterns.items() if pattern.search(text)]
        return SEVERAL if len(found) > 1 else next(iter(found), UNMATCHED)

    return [component(folded(text)) for text in texts]


def split_components(
    rows: Rows, column: str, keywords: Mapping[str, Values] | None, *, dated: bool
) -> None:
    """Give each order to its component, and every other row of an asset to all of them."""
    parts, names = _component_of_rows(rows, column, keywords)
    if dated:
        _fix_births(rows)
    shared = parts < 0
    shared = np.append(shared, np.ones(len(rows.kind) - len(shared), bool))
    parts = np.append(parts, np.full(len(rows.kind) - len(parts), -1))
    # An asset's last order shows that all its parts were still in service.
    latest = np.flatnonzero(~shared & (rows.time == Groups(rows.system).greatest(rows.time)))
    copied = np.concatenate([np.flatnonzero(shared), latest])
    refuse_too_many(len(copied) * len(names) + len(parts))
    own = np.flatnonzero(~shared)
    rows.select(np.concatenate([own, np.repeat(copied, len(names))]))
    rows.kind[len(rows.kind) - len(latest) * len(names) :] = SEEN
    parts = np.concatenate([parts[own], np.tile(np.arange(len(names)), len(copied))])
    for cost in rows.costs:
        rows.columns[cost][len(own) :] /= len(names)

    assets = rows.source.systems or ("1",)
    rows.set_column(ASSET, rows.system.astype(float), assets)
    for name in dict.fromkeys([COMPONENT, column]):
        rows.set_column(name, parts.astype(float), names)
    rows.system = (rows.system * len(names) + parts).astype(np.int32)
    systems = tuple(f"{asset}{NAME_JOINT}{name}" for asset in assets for name in names)
    rows.source = dataclasses.replace(rows.source, systems=systems, has_components=True)


def _component_of_rows(
    rows: Rows, column: str, keywords: Mapping[str, Values] | None
) -> tuple[Int[np.ndarray, " rows"], tuple[str, ...]]:
    """Each row's component, or -1 if it is of the whole asset; and their names."""
    if column not in rows.columns:
        raise InputError(rows.source.unreadable.get(column, f"Column `{column}` has another role."))
    codes, places = np.unique(rows.columns[column], return_inverse=True)
    levels = rows.source.levels.get(column)
    texts = ["" if np.isnan(c) else levels[int(c)] if levels else f"{c:g}" for c in codes]
    if keywords is None:
        labels = np.array(in_one_spelling([text or UNMATCHED for text in texts], places))
    else:
        labels = np.array(_matched(texts, keywords))
    is_work = np.isin(rows.kind, WORK)
    if keywords is None:
        whole = is_work & (rows.kind != Kind.FAILURE) & np.isnan(rows.columns[column])
        is_work &= ~whole
        if whole.any():
            rows.notes.append(
                f"{counted(int(whole.sum()), 'planned order')} named no component, and counted for "
                f"every part of the asset, with the cost shared equally: {rows.places(whole)}."
            )
    by_row = labels[places]
    for label, what in ((UNMATCHED, "no component"), (SEVERAL, "several components")):
        if (odd := is_work & (by_row == label)).any():
            orders = counted(int(odd.sum()), "order")
            rows.notes.append(
                f"Kept {orders} that matched {what} as `{label}`: {rows.places(odd)}."
            )
    names = tuple(map(str, np.unique(by_row[is_work])))
    if not 0 < len(names) <= _MOST_COMPONENTS:
        raise InputError(
            f"Column `{column}` gives {len(names):,} components, and there may be from 1 to "
            f"{_MOST_COMPONENTS}. If it holds free text, pass {option('keywords')}."
        )
    if idle := [name for name in keywords or () if str(name) not in names]:
        rows.notes.append(f"No order matched {listing(idle)} alone.")
    found = pl.Series(by_row).replace_strict(names, range(len(names)), default=-1).to_numpy()
    return np.where(is_work, found, -1), names


def _fix_births(rows: Rows) -> None:
    """With no install date, all the parts of an asset were new at its first row."""
    assets = Groups(rows.system)
    unborn = (assets.tally(rows.kind == INSTALL) == 0)[rows.system]
    if not unborn.any():
        return
    first = -assets.greatest(-rows.time)
    opening = unborn & (rows.time == first) & (rows.kind == Kind.FAILURE)
    rows.note_unborn(len(np.unique(rows.system[unborn])), int(opening.sum()))
    rows.kind[opening] = SEEN
    rows.add_markers(INSTALL, np.where(unborn, first, np.nan))
