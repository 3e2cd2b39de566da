"""Read a sheet about samples, such as their donors or their controls."""

from pathlib import Path

import pandas as pd

from ..io import column_names, read_cells
from ._notices import collect_warnings


def read_sheet(path: Path, encoding: str | None) -> pd.DataFrame:
    """Return every column as text, so that a sample named 007 keeps its name."""
    names = [name for name in column_names(path, encoding) if name[:2] not in ("", "__")]
    with collect_warnings():  # they are about tables of cells
        return read_cells(path, text_columns=names, encoding=encoding, sample_column=None)
