"""Writes of many rows, without an object for each."""

from collections.abc import Mapping
from itertools import islice
from typing import Any

import numpy as np
from sqlalchemy import insert
from sqlmodel import Session, SQLModel

_BATCH_ROWS = 20_000


def insert_columns(
    session: Session, table: type[SQLModel], columns: Mapping[str, Any], **constants: Any
) -> None:
    """Insert a row for each entry of the equally long `columns`, with `constants` in every row."""
    lists = [c.tolist() if isinstance(c, np.ndarray) else c for c in columns.values()]
    rows = (dict(zip(columns, row, strict=True), **constants) for row in zip(*lists, strict=True))
    while batch := list(islice(rows, _BATCH_ROWS)):
        session.connection().execute(insert(table), batch)
