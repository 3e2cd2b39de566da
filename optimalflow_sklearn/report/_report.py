"""Gate samples one by one, and write the report."""

import os
import warnings
from collections.abc import Hashable, Iterable, Mapping
from pathlib import Path

import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.pipeline import Pipeline

from .._data import (
    CellTable,
    Cohort,
    Groups,
    Panel,
    Samples,
    SampleSource,
    marker_names,
)
from .._panel import ChannelNote
from ..gating import GateTreeClassifier, GatingWarning, OptimalFlowClassifier
from ..plotting import CLASSIFIERS, preprocess, split_model
from ._page import TITLE, write_page
from ._record import Record, sample_record, tree_record
from ._settings import model_settings


def write_report(
    path: str | os.PathLike[str],
    model: OptimalFlowClassifier | GateTreeClassifier | Pipeline,
    X: Samples,
    *,
    groups: Groups | None = None,
    title: str = TITLE,
    settings: Mapping[str, object] | None = None,
    controls: pd.DataFrame | None = None,
) -> None:
    """Gate samples and write one HTML page about them, which needs no other file or network.

    The page starts with the samples that failed or were flagged, and why. Then come the
    proportions, each sample's plots, lowest expected agreement first, and the settings. For a
    tree, the plots are the sample's gating strategy, and each gate is also shown across all
    samples. A sample that cannot be gated is listed there and raises a `GatingWarning`; if none
    can, its error is raised.

    Parameters
    ----------
    path : str or path
        Ends in ".html". An existing file is replaced once the new one is whole.
    model : OptimalFlowClassifier or GateTreeClassifier, or a Pipeline or search that ends in one
        Fitted.
    X : table of shape (n_cells, n_markers), or a sequence of samples
        Files are loaded one at a time.
    groups : array-like of shape (n_cells,), default=None
        Each cell's sample, if the index of X does not name it.
    title : str, default="Gating report"
    settings : dict, default=None
        Shown with the model's own settings. DataFrames and dicts become tables.
    controls : DataFrame, default=None
        For a tree, the sheet that its `gate` takes. Each control is shown beside its samples.

    Examples
    --------
    >>> from pathlib import Path
    >>> from tempfile import TemporaryDirectory
    >>> from optimalflow_sklearn import OptimalFlowClassifier
    >>> from optimalflow_sklearn.datasets import make_cytometries
    >>> from optimalflow_sklearn.report import write_report
    >>> X, y = make_cytometries(n_samples=3, n_cells=500, random_state=0)
    >>> model = OptimalFlowClassifier(random_state=0).fit(X, y)
    >>> with TemporaryDirectory() as folder:
    ...     write_report(Path(folder, "report.html"), model, X, title="Simulated cohort")
    """
    steps, classifier = split_model(model, *CLASSIFIERS)
    is_tree = isinstance(classifier, GateTreeClassifier)
    prepare, describe = (_linear, tree_record) if is_tree else (preprocess, sample_record)
    check_report_path(Path(path))
    settings = {**model_settings(model), **(settings or {})}
    records, failed = [], {}
    first_error = None
    sources: Iterable[SampleSource] = Cohort(X, groups=groups).sources()

    def read(source: SampleSource) -> CellTable:
        return prepare(steps, classifier, source.name, source.load(all_channels=is_tree)[0])

    thresholds = {}
    if controls is not None:
        if not is_tree:
            raise ValueError("controls needs a GateTreeClassifier, as only gates can be placed.")
        sources = list(sources)
        thresholds = classifier._place_on_controls(controls, {s.name: s for s in sources}, read)
    for source in sources:
        name = source.name
        try:
            with warnings.catch_warnings(record=True, action="always") as caught:
                cells = read(source)
            if thresholds:
                result = classifier._gate_table(cells, name, thresholds[name])
            else:
                result = classifier.gate({name: cells})[name]
        except (ValueError, OSError) as error:
            failed[name], first_error = str(error), first_error or error
        else:
            records.append(describe(name, cells, result, classifier))
            _add_remarks(records[-1], caught)
    if first_error and not records:
        raise first_error
    write_page(path, records, failed, settings, title)
    for name, reason in failed.items():
        warnings.warn(f"Sample {name!r} was not gated: {reason}", GatingWarning, stacklevel=2)


def _add_remarks(record: Record, caught: list[warnings.WarningMessage]) -> None:
    """Put what reading and preprocessing said of a sample on its page, and say it again."""
    for each in caught:
        warnings.warn(each.message, stacklevel=3)
        told = record["notes"] if issubclass(each.category, ChannelNote) else record["warnings"]
        if issubclass(each.category, UserWarning) and str(each.message) not in told:
            told.append(str(each.message))


def _linear(
    steps: list[BaseEstimator], classifier: GateTreeClassifier, name: Hashable, table: CellTable
) -> pd.DataFrame:
    """Return a sample's table for a tree, which finds its own markers among the columns."""
    if isinstance(table, pd.DataFrame):
        table = table.reset_index(drop=True)  # the index must not split the sample again
    for step in steps:
        table = step.transform(table)
    if marker_names(table) is not None:
        return table
    panel = Panel.of_estimator(classifier)
    return pd.DataFrame(panel.select(table, name), columns=panel.markers)


def check_report_path(path: Path) -> None:
    """Refuse a bad path before the work, and one that may be a data file at all."""
    if path.suffix.lower() not in (".html", ".htm"):
        raise ValueError(f"The report is a web page: end its name in .html, not {path.name!r}.")
    if not path.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {path}: create the folder {path.parent} first.")
