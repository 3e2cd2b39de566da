"""Delimited text."""

from ._delimited import read_delimited
from ._layout import filled_width, find_layout, has_no_rows, read_rows, read_utf8
from ._numbers import holds_numbers, is_plain_numbers, parse_numbers
