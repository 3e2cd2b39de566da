"""A study's tables: by sample and population, and by sample."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd

from .._text import one_line
from ..gates import GatePath, gate_names, parse_path, path_text
from ..report import Record
from ._statistics import Row

_FIRST = ["sample", "population", "count", "percent_of_parent", "percent_of_total"]


def statistics_table(samples: Mapping[str, list[Row]], percent_of: Sequence[str]) -> pd.DataFrame:
    """Return a row for each sample and population. What cannot be computed is empty."""
    shares = {name: f"percent_of_{name}" for name in percent_of}
    rows = []
    for sample, own in samples.items():
        counts = {str(row["population"]): int(row["count"] or 0) for row in own}
        for row in own:
            found = {c: _percent_of(name, row, counts) for name, c in shares.items()}
            rows.append({"sample": sample, **row, **found})
    table = pd.DataFrame(rows)
    table = table.reindex(columns=list(dict.fromkeys([*_FIRST, *shares.values(), *table])))
    return table.astype({"count": "Int64"} | dict.fromkeys(table.columns[3:], float))


def find_ancestor(name: str, path: GatePath) -> GatePath | None:
    """Return the nearest gate above this one that has a name, or whose path ends so."""
    above = (path[:depth] for depth in range(len(path) - 1, 0, -1))
    return next((each for each in above if name in (path_text(each), *gate_names(each))), None)


def _percent_of(name: str, row: Row, counts: Mapping[str, int]) -> float | None:
    ancestor = find_ancestor(name, parse_path(str(row["population"])))
    if ancestor is None or row["count"] is None or not (whole := counts[path_text(ancestor)]):
        return None
    return round(100 * float(row["count"]) / whole, 6)


def wide_table(statistics: pd.DataFrame, samples: Sequence[str]) -> pd.DataFrame:
    """Return a row for each sample, with a column for each population and statistic."""
    index, parts = pd.Index(samples, name="sample"), []
    # A copy joins the columns into a few blocks, and each step below is then quick.
    by_sample = statistics.drop(columns="population").set_index("sample").copy()
    for population, rows in by_sample.groupby(statistics["population"].to_numpy(), sort=False):
        figures = rows.dropna(axis=1, how="all")
        parts.append(figures.reindex(index).add_prefix(f"{population} | "))
    return pd.concat([pd.DataFrame(index=index), *parts], axis=1).reset_index()


def cohort_row(record: Record) -> dict[str, object]:
    # A gate that stands open for want of its marker is no measurement.
    counts = {
        p["name"]: p["count"] if p.get("is_drawn", True) else np.nan for p in record["populations"]
    }
    agreement, confidence = record["expected_agreement"], record.get("confidence")
    return {
        "status": "flagged" if record["warnings"] else "ok",
        "expected agreement": None if agreement is None else round(agreement, 4),
        "cells": record["n_cells"],
        **{f"{name} count": n for name, n in counts.items()},
        **{f"{name} %": round(100 * n / record["n_cells"], 6) for name, n in counts.items()},
        "template": record["template"],
        "mean confidence": confidence and round(confidence["mean"], 4),
        "notes": one_line(" ".join([*record["warnings"], *record["notes"]])),
    }


def cohort_table(rows: Iterable[Mapping[str, object]], is_tree: bool) -> pd.DataFrame:
    """Return one row a sample. A failed sample's figures are empty, never zero."""
    table = pd.DataFrame(rows).convert_dtypes()
    first = ["sample", "status", *["review"] * ("review" in table)]
    last = ["template", "mean confidence", "expected agreement", "file", "output", "notes"]
    figures = [name for name in table if name not in first + last]
    table = table.reindex(columns=first + figures + last)
    return table.drop(columns="mean confidence") if is_tree else table


def with_sheet(table: pd.DataFrame, sheet: pd.DataFrame | None) -> pd.DataFrame:
    """Put a sheet's columns, which are indexed by sample, after the samples' names."""
    if sheet is None:
        return table
    sheet = sheet.rename(columns=lambda name: f"{name} (sheet)" if name in table else name)
    added = sheet.reindex(table["sample"]).set_axis(table.index)
    return pd.concat([table[["sample"]], added, table.drop(columns="sample")], axis=1)
