"""The systems of a log in groups, by the values of some columns."""

from collections.abc import Hashable, Sequence

import numpy as np
from jaxtyping import Int

from jaxrel.base.errors import InputError, listing, option
from jaxrel.tables.log import ASSET, Log
from jaxrel.tables.vocabulary import NAME_JOINT, folded, word

UNKNOWN_GROUP = "unknown"


def column_named(log: Log, wanted: str) -> str | None:
    """The column of this name, or the only one that is spelled nearly so."""
    alike = [name for name in log.columns if word(name) == word(wanted)]
    return wanted if wanted in log.columns else alike[0] if len(alike) == 1 else None


def in_one_spelling(labels: Sequence[str], codes: np.ndarray) -> list[str]:
    """Labels that differ only in case take the spelling that the `codes` use most."""
    if not labels:
        return []
    uses = np.bincount(codes.astype(int), minlength=len(labels))
    usual = {folded(labels[code]): labels[code] for code in np.argsort(uses, kind="stable")}
    return [usual[folded(label)] for label in labels]


def values_by_system(log: Log, wanted: str) -> list[str | float]:
    """The one value that each system has in a column, or its name if the column holds those."""
    source = log.source
    name = column_named(log, wanted)
    naming = [header for header, role in source.roles.items() if role == "system"]
    if name is None and list(map(word, naming)) == [word(wanted)]:
        name = ASSET if source.has_components else None
        if name is None:
            return list(source.systems)
    if name is None:
        others = f"Its other columns are {listing(log.columns)}." if log.columns else ""
        if source.register is None:
            others += f" If it stands in the asset register, pass {option('register')}."
        raise InputError(
            source.unreadable.get(wanted, f"The log has no column `{wanted}`. {others}")
        )
    values = log.columns[name]
    by_system = values[log.closing]
    mixed = ~np.isclose(values, by_system[log.system], rtol=0, atol=0, equal_nan=True)
    if mixed.any():
        row = int(mixed.argmax())
        line = "A row" if source.lines is None else f"{source.line_word} {source.lines[row]}"
        raise InputError(
            f"{line}: `{name}` is blank, or changes within the system. "
            f"If it names a part of the system, pass {option('component', name)}."
        )
    levels = in_one_spelling(source.levels.get(name, ()), by_system[~np.isnan(by_system)])

    def label(value: float) -> str | float:
        if np.isnan(value):
            return UNKNOWN_GROUP
        return levels[int(value)] if levels else float(value)

    return list(map(label, by_system))


def group_systems(
    log: Log, columns: Sequence[str | Sequence[str]]
) -> tuple[list[Hashable], Int[np.ndarray, " systems"]]:
    """The sorted values, which are tuples for several columns; and each system's place in them."""
    names = [name for each in columns for name in ([each] if isinstance(each, str) else each)]
    if not names:
        raise InputError(f"{option('by')} must name at least one column.")
    rows = list(zip(*(values_by_system(log, name) for name in names), strict=True))
    keys = sorted(set(rows), key=lambda row: [(isinstance(value, str), value) for value in row])
    places = {key: place for place, key in enumerate(keys)}
    codes = np.array([places[row] for row in rows])
    return [key if len(names) > 1 else key[0] for key in keys], codes


def group_name(key: Hashable) -> str:
    parts = key if isinstance(key, tuple) else (key,)
    return NAME_JOINT.join(
        f"{part:.15g}" if isinstance(part, float) else str(part) for part in parts
    )
