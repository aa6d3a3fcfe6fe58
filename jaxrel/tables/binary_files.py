"""Parquet files, and the guard that workbooks share with them."""

import io
from collections.abc import Iterator
from contextlib import contextmanager

import polars as pl

from jaxrel.base.errors import InputError
from jaxrel.tables.table import Table, from_frame, refuse_too_many


@contextmanager
def damaged(kind: str) -> Iterator[None]:
    """Turn a reader's failure into an `InputError`, even a Rust panic, which is no `Exception`."""
    try:
        yield
    except (InputError, KeyboardInterrupt, SystemExit, MemoryError):
        raise
    except BaseException as error:
        reason = (str(error).splitlines() or [type(error).__name__])[0][:200]
        raise InputError(f"The file is not a readable {kind}: {reason}") from error


def read_parquet(content: bytes) -> Table:
    with damaged("Parquet file"):
        refuse_too_many(pl.scan_parquet(io.BytesIO(content)).select(pl.len()).collect().item())
        frame = pl.read_parquet(io.BytesIO(content))
    return from_frame(frame)
