"""The reader's note of the columns that it did not use, which an analysis may use after all."""

from collections.abc import Collection, Sequence

from jaxrel.base.errors import listing
from jaxrel.tables.log import Source


def unused_note(columns: Sequence[str]) -> list[str]:
    return [f"Not used, unless named as a covariate: {listing(columns)}."] if columns else []


def assumptions_given(source: Source, covariates: Collection[str]) -> list[str]:
    """The reader's assumptions, once these columns serve as covariates."""
    unused = [column for column, role in source.roles.items() if role == "unused"]
    if not covariates:
        return list(source.assumptions)
    others = [note for note in source.assumptions if note not in unused_note(unused)]
    return others + unused_note([column for column in unused if column not in covariates])
