"""Read a table of cells from CSV or TSV."""

import io
import re
import warnings
from collections import Counter
from collections.abc import Collection, Iterator
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd

from ..._panel import find_sample_column
from ..._runtime import list_some
from .._names import as_text, find_label_column, is_label_name, unescape
from ._layout import filled_width, find_layout, read_rows, read_utf8
from ._numbers import could_be_grouped, holds_numbers, is_plain_numbers, parse_numbers


def read_delimited(
    path: Path,
    text_columns: Collection[str],
    decimal: str | None,
    encoding: str | None,
    sample_column: str | None,
) -> pd.DataFrame:
    """Return the file's columns: numbers as floats and the rest as text."""
    file = _File(path, encoding)
    text = {find_label_column(file.names, name, str(path)) for name in text_columns}
    text |= {name for name in file.names if is_label_name(name) or not name}
    column = find_sample_column(file.names, sample_column)
    table = file.parse([n for n in file.names if n in text or n == column], decimal or file.mark)
    if column is not None and column not in text and is_plain_numbers(table[column]):
        codes, spellings = pd.factorize(table[column])
        table[column] = pd.to_numeric(spellings.str.replace(",", ".")).to_numpy()[codes]
    elif column is not None:
        text.add(column)
    markers = [
        name
        for name, values in table.items()
        if name not in text and (_is_parsed(values) or holds_numbers(values))
    ]
    if file.needs_reparsing(table[markers], decimal):
        table = file.parse(file.names, ".")
        usual = None if file.separator == ";" else "."
        numbers = parse_numbers(dict(table[markers].items()), decimal, usual, file.locate)
    else:
        numbers = {name: table[name].to_numpy(float) for name in markers}
    if "" in table:
        file.check_row_names(table.pop(""))
    columns = {
        name: numbers[name] if name in numbers else as_text(values, unescape)
        for name, values in table.items()
    }
    others = columns.keys() - text - set(markers)
    if empty := [name for name in columns if name in others and pd.isna(columns[name]).all()]:
        warnings.warn(
            f"{path}: column {list_some(empty)} is empty, so it is no marker.", stacklevel=3
        )
    return pd.DataFrame(columns)


def _is_parsed(values: pd.Series) -> bool:
    return values.dtype.kind in "iuf"


class _File:
    """A delimited file: parsed by pandas, and walked line by line only to explain a fault."""

    def __init__(self, path: Path, encoding: str | None) -> None:
        self.path, self.data = path, read_utf8(path, encoding)
        layout = find_layout(self.data, path)
        if layout is None:
            raise ValueError(
                f"{path} has no header: no row above the numbers names every column. It needs "
                "two or more named columns, separated by commas, semicolons or tabs."
            )
        self.separator, self.names = layout.separator, layout.names
        self.header_line, self.is_header_short = layout.header_line, layout.is_header_short
        if repeated := [name for name, count in Counter(self.names).items() if count > 1]:
            raise ValueError(
                f"{path}, line {self.header_line}: two columns are named {repeated[0]!r}. "
                "Rename or delete one."
            )
        ends = re.finditer(rb"\r\n?|\n|$", self.data)
        self.body = self.data[next(islice(ends, self.header_line - 1, None)).end() :]
        first = next(self.rows(), None)
        if first is None:
            raise ValueError(f"{path} has a header but no cells.")
        self.mark = "," if self.separator != "," and re.search(r"\d,\d", first[1][1]) else "."

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """Yield the rows that are cells, with their line numbers."""
        for line, row in read_rows(self.body, self.separator, self.path):
            if "".join(row).strip():
                if len(row) < len(self.names) or filled_width(row) > len(self.names):
                    raise ValueError(
                        f"{self.path}, line {self.header_line + line}: {len(row)} value(s), but "
                        f"line {self.header_line} names {len(self.names)} columns. Correct or "
                        "delete the line, or copy the file again if it is cut off."
                    )
                yield self.header_line + line, row

    def locate(self, column: str, row: int) -> str:
        """Describe where a value is."""
        line, _ = next(islice(self.rows(), row, None))
        return f"{self.path}, line {line}, column {column!r}"

    def parse(self, text: list[str], decimal: str) -> pd.DataFrame:
        """Return the rows that are not blank; a column is text unless it is all numbers."""
        width = len(self.names)
        try:
            with warnings.catch_warnings(action="ignore"):  # of extra values, checked below
                table = pd.read_csv(
                    io.BytesIO(self.body),
                    sep=self.separator,
                    header=None,
                    names=range(width),
                    usecols=range(width),
                    index_col=False,
                    dtype={self.names.index(name): object for name in text},
                    decimal=decimal,
                    na_filter=False,
                    skipinitialspace=True,
                    low_memory=False,
                ).set_axis(self.names, axis=1)
        except ValueError as error:
            self._count_rows()
            raise ValueError(f"{self.path} cannot be read; look for an unclosed quote.") from error
        unparsed = [name for name, values in table.items() if not _is_parsed(values)]
        if altered := [n for n in unparsed if pd.api.types.infer_dtype(table[n]) != "string"]:
            return self.parse(text + altered, decimal)  # pandas made TRUE a boolean
        # pandas pads short rows and cuts long ones; the count of separators shows both.
        is_regular = self.body.count(self.separator.encode()) == len(table) * (width - 1)
        is_regular &= _is_parsed(table.iloc[:, -1]) or "" not in set(table.iloc[:, -1].unique())
        if len(unparsed) == width:
            blank = table
            for name in self.names:
                blank = blank[blank[name].str.strip() == ""]
            table = table.drop(index=blank.index).reset_index(drop=True)
        if not is_regular and self._count_rows() != len(table):
            raise ValueError(f"{self.path} has rows that cannot be told apart. Check its quotes.")
        self._refuse_swallowed_rows(table[unparsed])
        return table

    def _count_rows(self) -> int:
        return sum(1 for _ in self.rows())

    def _refuse_swallowed_rows(self, text: pd.DataFrame) -> None:
        for name, values in text.items() if b'"' in self.body else ():
            for value in values.unique():
                if value.count(self.separator) >= len(self.names) - 1 and "\n" in value:
                    where = self.locate(name, int(np.argmax(values == value)))
                    raise ValueError(f"{where}: a quote opened above runs over other rows.")

    def needs_reparsing(self, markers: pd.DataFrame, decimal: str | None) -> bool:
        """Tell whether pandas' reading of the markers is incomplete, or rests on a guess."""
        columns: list[pd.Series] = [values for _, values in markers.items()]
        if not all(_is_parsed(values) and np.isfinite(values).all() for values in columns):
            return True
        is_usual = self.mark == "." and self.separator != ";"
        floats = [values for values in columns if values.dtype.kind == "f"]
        return not (decimal or is_usual) and bool(floats) and all(map(could_be_grouped, floats))

    def check_row_names(self, values: pd.Series) -> None:
        """Refuse an unnamed first column that is a marker, or that ends in a row of totals."""
        values = values.astype("string[pyarrow]").str.strip()
        if self.is_header_short and not values.is_unique:
            raise ValueError(
                f"{self.path}: the rows have one value more than line {self.header_line} has "
                "names. Name every column, and quote numbers that have a decimal comma."
            )
        is_number = values.str.fullmatch(r"\d+(?:\.\d+)?|\d+e\+\d+")
        if is_number.iloc[0] and not is_number.all():
            row = int(np.argmin(is_number))
            raise ValueError(
                f"{self.locate('', row)}: {values.iloc[row]!r} is not a row number. Delete the "
                "line if it is not a cell, or name the first column if it is a marker."
            )
        if values.str.fullmatch(r"-?\d*[.,]\d+").mean() > 0.5:
            raise ValueError(
                f"{self.path}, line {self.header_line}: a column of measurements has no name. "
                "Give every column a name."
            )
