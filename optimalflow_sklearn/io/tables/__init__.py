"""Delimited text, and tables whose columns have types."""

from ._delimited import read_delimited
from ._layout import filled_width, find_layout, has_no_rows, read_rows, read_utf8
from ._typed import settle_types
