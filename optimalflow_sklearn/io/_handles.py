"""Samples that stay on disk until they are needed."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ._cells import FORMATS, StrPath, read_cells
from ._label_files import read_labels
from ._names import as_text, find_label_column, is_label_name, warn_similar_labels
from .fcs import declares_no_events


class SampleFile:
    """A sample in one file, read each time it is needed. Pass a list of them as `X`.

    Parameters
    ----------
    path : str or path
        Any file that `read_cells` reads.
    labels : str, path or None, default="auto"
        A column's name, or a side file for `read_labels`. ``"auto"`` takes the column named
        ``label``, ``population`` or the like, if there is one; None reads no labels.
    name : str, optional
        By default the file's name without its suffix.
    label_column : str, optional
        The column of the side file, if it has an unusual name.
    **options
        Passed to `read_cells`.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "donor1.csv")
    ...     _ = path.write_text("CD3,CD4,label\\n1.5,0.25,1\\n")
    ...     cells, labels = SampleFile(path).load()
    >>> list(cells), list(labels)
    (['CD3', 'CD4'], ['1'])
    """

    def __init__(
        self,
        path: StrPath,
        labels: StrPath | None = "auto",
        name: str | None = None,
        *,
        label_column: str | None = None,
        **options: Any,
    ) -> None:
        # Absolute, as a worker process may have started in another folder.
        self.path = Path(path).absolute()
        is_column = labels is None or (isinstance(labels, str) and not _has_format(Path(labels)))
        self.labels = labels if labels is None or is_column else Path(labels).absolute()
        self.name = sample_stem(self.path) if name is None else name
        self.label_column = label_column
        self.options = options

    def __repr__(self) -> str:
        return f"SampleFile({str(self.path)!r}, labels={self.labels!r}, name={self.name!r})"

    def load(self) -> tuple[pd.DataFrame, pd.Series | None]:
        """Return the markers, of shape (n_cells, n_markers), and the labels or None."""
        column = self.labels if isinstance(self.labels, str) and self.labels != "auto" else None
        options = dict(self.options)
        text = options.pop("text_columns", ())
        text = [text] if isinstance(text, str) else list(text)
        table = read_cells(self.path, text_columns=text + [column] * bool(column), **options)
        labels = None
        if isinstance(self.labels, Path):
            labels = read_labels(
                self.labels, self.label_column, n_cells=len(table), encoding=options.get("encoding")
            )
        elif self.labels and (found := find_label_column(table, column, str(self.path))):
            labels = pd.Series(as_text(table.pop(found)), name="label", dtype=object)
        return _markers(table, self.path), labels


class PopulationFiles:
    """A sample exported as one file for each population. Pass a list of them as `X`.

    Parameters
    ----------
    files : str, path or dict
        ``{population: path}``, or a folder whose FCS files are named after their populations.
        The populations must not overlap.
    name : str, optional
        By default the name of the folder that holds the first file.
    prefix : str, default=""
        The start of a folder's file names that is not part of the population's name, such as
        ``"export_donor1_"``.
    **options
        Passed to `read_cells`.

    Examples
    --------
    >>> PopulationFiles({"B": "donor1/b.fcs", "T": "donor1/t.fcs"}).name
    'donor1'
    """

    def __init__(
        self,
        files: StrPath | Mapping[str, StrPath],
        name: str | None = None,
        *,
        prefix: str = "",
        **options: Any,
    ) -> None:
        found = files if isinstance(files, Mapping) else _list_populations(Path(files), prefix)
        if not found:
            raise ValueError(f"{files} holds no FCS files. Give one for each population.")
        self.files = {str(label): Path(path).absolute() for label, path in found.items()}
        self.name = next(iter(self.files.values())).parent.name if name is None else name
        self.options = options

    def __repr__(self) -> str:
        return f"PopulationFiles({list(self.files)}, name={self.name!r})"

    def load(self) -> tuple[pd.DataFrame, pd.Series]:
        """Return the files' cells in turn, of shape (n_cells, n_markers), and their labels."""
        # A rare population's export may be empty, which is no fault.
        files = {label: path for label, path in self.files.items() if not declares_no_events(path)}
        if not files:
            raise ValueError(f"Sample {self.name!r} is empty: none of its files has events.")
        paths = list(files.values())
        tables = [_markers(read_cells(path, **self.options), path) for path in paths]
        first = tables[0]
        parts = [_like(first, paths[0], *pair) for pair in zip(tables, paths, strict=True)]
        table = pd.DataFrame(np.concatenate(parts), columns=first.columns)
        table.attrs = {**first.attrs, "source": str(self.name)}
        names = np.repeat(np.array(list(files), object), [len(part) for part in parts])
        labels = pd.Series(names, name="label", dtype=object)
        warn_similar_labels(self.files, f"Sample {self.name!r}")
        self._refuse_shared_cells(table, labels)
        return table, labels

    def _refuse_shared_cells(self, table: pd.DataFrame, labels: pd.Series) -> None:
        """Catch a parent exported beside its child. A few equal events can be chance."""
        events = pd.DataFrame({"event": pd.util.hash_pandas_object(table, index=False)})
        events = events.assign(label=labels).drop_duplicates()
        shared = events[events["event"].duplicated(keep=False)]
        pairs = shared.merge(shared, on="event").query("label_x != label_y")
        sizes = events["label"].value_counts()
        for (inner, outer), count in pairs.value_counts(["label_x", "label_y"]).items():
            if count > sizes[inner] / 2:
                raise ValueError(
                    f"Sample {self.name!r}: {count} of the {sizes[inner]} distinct cells of "
                    f"{inner!r} are also in {outer!r}. Leave out one of the two files."
                )


def _has_format(path: Path) -> bool:
    return path.suffix.lower() in (*FORMATS, ".gz")


def sample_stem(path: Path) -> str:
    return Path(path.name.removesuffix(".gz")).stem if _has_format(path) else path.name


def _list_populations(folder: Path, prefix: str) -> dict[str, Path]:
    if not folder.is_dir():
        raise FileNotFoundError(f"{folder} is not a folder. Give one, or {{population: path}}.")
    files: dict[str, Path] = {}
    for path in sorted(folder.iterdir()):
        if FORMATS.get(path.suffix.lower()) == "fcs" and not path.name.startswith("."):
            label = path.stem.removeprefix(prefix)
            if files.setdefault(label, path) != path:
                raise ValueError(f"{folder} has two files for {label!r}. Remove or rename one.")
    return files


def _markers(table: pd.DataFrame, path: Path) -> pd.DataFrame:
    """Keep the numeric columns, except those that record an earlier gating."""
    others = [
        name
        for name, values in table.items()
        if values.dtype.kind not in "iuf" or is_label_name(name) or name.casefold() == "confidence"
    ]
    if len(others) == table.shape[1]:
        raise ValueError(f"{path} has no markers: none of its columns {others} holds measurements.")
    return table.drop(columns=others) if others else table


def _like(first: pd.DataFrame, first_path: Path, table: pd.DataFrame, path: Path) -> np.ndarray:
    """Return the values of `table` with its channels in the order of `first`."""
    columns = list(first)
    if set(table) != set(first):
        by_key = {"".join(name.split()).casefold(): name for name in table}
        columns = [by_key.get("".join(name.split()).casefold(), name) for name in first]
    if odd := sorted(set(columns) ^ set(table)):
        raise ValueError(
            f"Only one of {first_path} and {path} has the channel(s) {odd}. "
            "Export every population with the same channels."
        )
    if bool(table.attrs.get("compensated")) != bool(first.attrs.get("compensated")):
        raise ValueError(
            f"Only one of {first_path} and {path} is compensated. Export them in the same way."
        )
    return table[columns].to_numpy()
