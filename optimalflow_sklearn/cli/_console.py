"""Everything that is printed: results on standard output, problems on standard error."""

import math
import os
import re
import sys
import warnings
from contextlib import nullcontext
from typing import Any, TextIO


def show(text: str = "", *, end: str = "\n", file: TextIO | None = None) -> None:
    """Print above any progress bar. If nobody reads any more, the work still goes on."""
    file = file or sys.stdout
    bars = sys.modules.get("tqdm")
    try:
        with bars.tqdm.external_write_mode(file) if bars and file.isatty() else nullcontext():
            print(text, end=end, file=file, flush=True)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), file.fileno())


def one_line(value: Any) -> str:
    """Return text without line breaks, or codes that a terminal would obey."""
    text = re.sub(r"\s*\n\s*", " ", str(value))
    return re.sub(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]", lambda c: ascii(c[0])[1:-1], text)


def show_error(message: str) -> None:
    show(f"error: {one_line(message)}", file=sys.stderr)


def show_warning(message: str) -> None:
    show(f"warning: {one_line(message)}", file=sys.stderr)


def show_table(title: str, table: Any) -> None:
    """Print a DataFrame whole, with text to the left and numbers to the right."""
    columns = []
    for name, values in table.items():
        cells = [str(name), *map(_cell, values)]
        pad = str.rjust if values.dtype.kind in "iuf" else str.ljust
        width = max(map(len, cells))
        columns.append([pad(cell, width) for cell in cells])
    rows = ["  " + "  ".join(row).rstrip() for row in zip(*columns, strict=True)]
    show("\n".join([title, *rows, ""]))


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return "-" if math.isnan(value) else f"{value:.3f}"
    return one_line(value)


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def explain(error: Exception) -> str:
    """Return an error in the words of the command line."""
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename2 or error.filename}: {error.strerror}."
    if isinstance(error, MemoryError):
        return "There is not enough memory. Lower --jobs."
    if not isinstance(error, ValueError | OSError | ImportError):
        return f"Unexpected {type(error).__name__}: {error}. --debug shows where it arose."
    return getattr(error, "for_shell", str(error))


def use_plain_warnings() -> None:
    """From now on, show each distinct warning of this process once, as one line."""
    shown: set[str] = set()

    def show_new(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            show_warning(getattr(message, "for_shell", str(message)))

    warnings.showwarning = show_new
    warnings.simplefilter("always", UserWarning)
