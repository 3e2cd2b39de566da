"""What the scripts share: their options, a log of results, and Markdown tables."""

import argparse
import json
import re
import sys
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import pandas as pd


def make_parser(description: str | None, **choices: Iterable[str]) -> argparse.ArgumentParser:
    """Return the common options, and for each keyword one that picks among its values."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("data", type=Path, help="the folder that holds the cohorts")
    for name, values in choices.items():
        parser.add_argument(f"--{name}", nargs="+", choices=list(values), default=list(values))
    parser.add_argument(
        "--log",
        type=Path,
        help="append each result to this file, and reuse those it holds; "
        "start a new one when the code or the data change",
    )
    parser.add_argument("--update", type=Path, help="replace the marked tables of this page")
    return parser


class Log:
    """Results by name, kept on disk as they come so that a stopped run can go on."""

    def __init__(self, path: Path | None) -> None:
        lines = path.read_text("utf-8").splitlines() if path and path.exists() else []
        self._path, self._results = path, dict(map(json.loads, lines))

    def measure(self, name: str, function: Callable[..., Any], *args: Any) -> Any:
        """Return the result called `name`, from `function(*args)` if it is not yet known."""
        if name not in self._results:
            start = time.perf_counter()
            self._results[name] = function(*args)
            print(f"{name}: {time.perf_counter() - start:.0f} s", file=sys.stderr, flush=True)
            if self._path:
                with self._path.open("a", encoding="utf-8") as file:
                    print(json.dumps([name, self._results[name]]), file=file)
        return self._results[name]


def markdown(table: pd.DataFrame) -> str:
    """Return a table, with its index as the first columns and an empty cell for a gap."""
    table = table.reset_index()
    rows = [[_cell(value) for value in row] for row in [table.columns, *table.to_numpy(object)]]
    header, *body = (f"| {' | '.join(row)} |" for row in rows)
    return "\n".join([header, "|" + "---|" * table.shape[1], *body])


def _cell(value: Any) -> str:
    if pd.isna(value):
        return ""
    return f"{value:.3f}" if isinstance(value, float) else str(value).replace("|", r"\|")


def publish(tables: dict[str, pd.DataFrame], page: Path | None) -> None:
    """Print the tables, and put each between `<!-- NAME -->` and `<!-- /NAME -->` in `page`."""
    texts = {name: markdown(table) for name, table in tables.items()}
    for name, text in texts.items():
        print(f"## {name}\n\n{text}\n")
    if page is None:
        return
    content = page.read_text("utf-8")
    for name, text in texts.items():
        start, end = f"<!-- {name} -->", f"<!-- /{name} -->"
        found = re.search(f"{re.escape(start)}.*?{re.escape(end)}", content, re.DOTALL)
        if found is None:
            raise SystemExit(f"{page} is unchanged: add the lines {start} and {end} to it.")
        content = content.replace(found[0], f"{start}\n\n{text}\n\n{end}")
    page.write_text(content, "utf-8")
