"""Each unit's costs, hours and greatest age: from a table, the register, or one value for all."""

from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxrel.base.arrays import require
from jaxrel.base.errors import InputError, listing, option, places
from jaxrel.plant.stock import Stock
from jaxrel.tables.columns import as_text
from jaxrel.tables.files import side_table
from jaxrel.tables.grouping import column_named, group_name, values_by_system
from jaxrel.tables.log import COMPONENT
from jaxrel.tables.numbers import read_money
from jaxrel.tables.options import Options
from jaxrel.tables.table import Table
from jaxrel.tables.vocabulary import folded, word


class Prices(NamedTuple):
    """NaN where nothing gives one."""

    cost_repair: Float[np.ndarray, " systems"]
    cost_replace: Float[np.ndarray, " systems"]
    hours: Float[np.ndarray, " systems"]  # of a planned job
    max_age: Float[np.ndarray, " systems"]


def prices_of(
    stock: Stock, costs: object, defaults: Mapping[str, float | None], notes: list[str]
) -> Prices:
    """The table of `costs` overrides the register, and that the `defaults`."""
    columns = {}
    for name in Prices._fields:
        default = defaults.get(name)
        if default is not None:
            require(name, default, strict=True)
        columns[name] = np.full(len(stock.systems), np.nan if default is None else default)
        _overlay(columns[name], _from_register(stock, name))
    if costs is not None:
        table = side_table("costs", costs, stock.log.source.path, Options())
        try:
            _from_table(stock, table, columns, notes)
        except InputError as error:
            raise InputError(f"In {option('costs')}: {error.template}") from None
    prices = Prices(**columns)
    if stock.log.source.has_components and _prices_parts_alike(stock, prices.cost_replace):
        notes.append(
            "Every component of an asset has the same `cost_replace`. If that is the whole asset's "
            f"price, give each component its own row in {option('costs')}."
        )
    return prices


def _prices_parts_alike(stock: Stock, cost_replace: Float[np.ndarray, " systems"]) -> bool:
    by_asset = cost_replace.reshape(len(set(stock.assets)), -1)
    return by_asset.shape[1] > 1 and bool((by_asset == by_asset[:, :1]).all())


def _overlay(values: np.ndarray, given: np.ndarray) -> None:
    values[~np.isnan(given)] = given[~np.isnan(given)]


def _from_register(stock: Stock, name: str) -> Float[np.ndarray, " systems"]:
    log = stock.log
    register = log.source.register
    column = column_named(log, name)
    if register is None or column is None or column not in register.columns:
        return np.full(len(stock.systems), np.nan)
    values = register.columns[column]
    flawed = (column in register.levels) & ~np.isnan(values) | (values <= 0)
    if flawed.any():
        lines = places(register.line_word, register.lines[flawed])
        raise InputError(f"In the register, `{column}` must be a number above 0: see {lines}.")
    return log.columns[column][log.closing]


def _from_table(
    stock: Stock, table: Table, columns: dict[str, np.ndarray], notes: list[str]
) -> None:
    headers = {word(header): header for header in table.frame.columns}
    given = {name: headers[word(name)] for name in Prices._fields if word(name) in headers}
    if not given:
        found = listing(table.frame.columns)
        raise InputError(f"none of its columns, {found}, is one of {listing(Prices._fields)}.")
    keys = _keys(stock, table, [name for name in table.frame.columns if name not in given.values()])
    matches = _matches(stock, table, keys)
    if idle := [row for row, systems in enumerate(matches) if not systems]:
        lines = places(table.line_word, table.lines[idle])
        notes.append(f"In the table of costs, no group or asset is named by {lines}.")
    for name, header in given.items():
        values = read_money(table, header, None)
        table.refuse(values <= 0, header, "{} must be above 0.")
        # A row for one asset overrides that of its group.
        for row in sorted(np.flatnonzero(values > 0), key=lambda row: -len(matches[row])):
            columns[name][matches[row]] = values[row]


def _keys(stock: Stock, table: Table, headers: list[str]) -> dict[str, list[list[str]]]:
    """For each column that names groups or assets, the names by which each system may go."""
    groups = [stock.names[group] if group >= 0 else "" for group in stock.group]
    own_names = [groups, stock.assets, list(stock.systems)]
    if stock.log.source.has_components:
        own_names.append(list(map(str, values_by_system(stock.log, COMPONENT))))
    keys = {}
    for header in headers:
        cells = set(map(folded, as_text(table.frame[header]).drop_nulls()))
        try:
            namings = [list(map(group_name, values_by_system(stock.log, header))), *own_names]
        except InputError:
            namings = own_names
        namings = [list(map(folded, names)) for names in namings]
        if used := [names for names in namings if cells & set(names)]:
            keys[header] = used
    if not keys:
        raise InputError(
            f"no column names the groups, such as {listing(stock.names, 3)}, or the assets."
        )
    return keys


def _matches(stock: Stock, table: Table, keys: dict[str, list[list[str]]]) -> list[list[int]]:
    """For each row, the systems that go by every name that it gives."""
    index: dict[tuple[str, str], set[int]] = defaultdict(set)
    for header, namings in keys.items():
        for names in namings:
            for system, name in enumerate(names):
                index[header, name].add(system)
    rows = zip(*(as_text(table.frame[header]) for header in keys), strict=True)
    named = [tuple((h, folded(c)) for h, c in zip(keys, row, strict=True) if c) for row in rows]
    lines: dict[tuple[tuple[str, str], ...], list[int]] = defaultdict(list)
    for names_of_row, line in zip(named, table.lines, strict=True):
        lines[names_of_row].append(line)
    for names_of_row, own in lines.items():
        if names_of_row and len(own) > 1:
            repeated = listing(name for _, name in names_of_row)
            raise InputError(
                f"{repeated} stands more than once, on {places(table.line_word, own)}."
            )
    return [sorted(set.intersection(*(index[key] for key in row))) if row else [] for row in named]
