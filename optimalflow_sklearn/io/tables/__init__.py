"""Delimited text."""

from ._delimited import read_delimited
from ._layout import filled_width, find_layout, read_rows, read_utf8
from ._numbers import holds_numbers, parse_numbers
