"""From a file's channels to a model's markers, the same way for every sample."""

import warnings
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted

from .._data import Panel, marker_names, sample_codes
from .._estimator import all_or_nothing
from .._panel import Channel, channels_of, check_compensation, compensate, is_compensated
from ._arcsinh import Arcsinh
from ._base import ChannelTransformer, TableTransformer
from ._matching import apply_aliases, find_named, match
from ._selection import gains_marker, included, output_names, reasons_to_leave_out
from ._tables import describe, preview


class Preprocessor(TableTransformer):
    """Compensate, choose and match channels, and transform them.

    The first sample defines the channels. Other samples' are matched to them by marker, else
    detector, whatever their order, case and spacing. A missing or ambiguous channel is an error,
    and so is a detector that carries another marker.

    Parameters
    ----------
    channels : list of str, default=None
        The markers or detectors to use. By default all, except time, event length, row numbers,
        embeddings, cluster numbers, sample metadata and other columns that are not measurements.
    exclude : list of str, default=None
        Markers or detectors to leave out.
    aliases : dict, default=None
        From a name in some files to the name to use, such as ``{"CD8a": "CD8"}``.
    compensation : "auto", False, DataFrame, array or path, default="auto"
        Each file's own spillover matrix, none, or a given one with a row for each dye and a
        column for each detector. A given matrix replaces the one that `io.read_fcs` applied.
    transformer : Arcsinh, Logicle or "passthrough", default=None
        None is ``Arcsinh()``.

    Attributes
    ----------
    channels_ : list of dict
        The "name", "detector", "marker" and "reason" of each channel used; see `channel_table`.
    left_out_ : list of dict
        The "name", "detector" and "reason" of each other channel.
    compensation_ : "auto", False or dict
        A given matrix is held as its "detectors" and "values".
    compensated_ : bool or None
        Whether most training samples were compensated; None if their tables do not say.
    transformer_ : Arcsinh, Logicle or None
    n_features_in_ : int
    feature_names_in_ : ndarray of shape (n_features_in_,)

    Examples
    --------
    >>> import pandas as pd
    >>> from optimalflow_sklearn.preprocessing import Arcsinh, Preprocessor
    >>> first = pd.DataFrame({"Time": [1, 2], "CD8": [3.0, 700.0], "HLA-DR": [90.0, 0.0]})
    >>> other = pd.DataFrame({"hla dr": [0.0], "CD8a": [50.0]})
    >>> preprocessor = Preprocessor(aliases={"CD8a": "CD8"}, transformer=Arcsinh(5)).fit(first)
    >>> preprocessor.transform(other).round(2)
       CD8  HLA-DR
    0  3.0     0.0
    """

    def __init__(
        self,
        channels: Sequence[str] | None = None,
        *,
        exclude: Sequence[str] | None = None,
        aliases: Mapping[str, str] | None = None,
        compensation: Any = "auto",
        transformer: Any = None,
    ) -> None:
        self.channels = channels
        self.exclude = exclude
        self.aliases = aliases
        self.compensation = compensation
        self.transformer = transformer

    def _default_estimators(self) -> dict[str, Any]:
        return {"transformer": Arcsinh()}

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        if isinstance(self.compensation, pd.DataFrame):  # a pickled one ties the model to pandas
            state["compensation"] = check_compensation(self.compensation)
        return state

    @all_or_nothing
    def fit(self, X: Any, y: Any = None) -> Self:
        """Choose the channels and fit their transformation.

        Parameters
        ----------
        X : array-like of shape (n_cells, n_channels), or sequence of samples
            Of a sequence of files, at most five are read.
        y : ignored
        """
        self._check_parameters()
        self.compensation_ = check_compensation(self.compensation)
        samples = preview(X)
        Panel.of_table(self, samples[0][1]).store(self)
        frames = [(name, self._compensated(table, name)) for name, table in samples]
        self._choose_channels(frames)
        states = Counter(state for _, frame in frames if (state := _state(frame)) is not None)
        self.compensated_ = states.most_common(1)[0][0] if states else None
        self.transformer_ = None
        tables = {name: self._select(frame, name) for name, frame in frames}
        if self.transformer != "passthrough":
            transformer = Arcsinh() if self.transformer is None else clone(self.transformer)
            self.transformer_ = transformer.fit(tables)
        return self

    def transform(self, X: Any) -> Any:
        """Return the chosen channels, compensated and transformed.

        Parameters
        ----------
        X : array-like of shape (n_cells, n_channels), or sequence of samples

        Returns
        -------
        X in the same form. Files are transformed when they are loaded.
        """
        return self._map(Preprocessor._transform_table, X)

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Return the names of the chosen channels.

        Parameters
        ----------
        input_features : array-like of str, default=None
            Names for the columns, if the model was fitted on an array.
        """
        check_is_fitted(self)
        names = [channel["name"] for channel in self.channels_]
        if input_features is not None:
            panel = Panel.of_estimator(self)
            if panel.names is not None and tuple(input_features) != panel.names:
                raise ValueError("input_features is not equal to feature_names_in_.")
            if len(input_features) != panel.size:
                raise ValueError(f"input_features should have length equal to {panel.size}.")
            given = dict(zip(panel.markers, input_features, strict=True))
            names = [given.get(name, name) for name in names]
        return np.array(names, dtype=object)

    def channel_table(self) -> pd.DataFrame:
        """Show which channels are used and how, and why the others are not.

        Returns
        -------
        DataFrame with the columns "channel", "detector", "used", "transform" and "reason"
        """
        check_is_fitted(self)
        curves = self.transformer_._describe() if self.transformer_ else ["x"] * len(self.channels_)
        rows = [
            (channel["name"], channel["detector"], True, curve, channel["reason"])
            for channel, curve in zip(self.channels_, curves, strict=True)
        ]
        rows += [(c["name"], c["detector"], False, "", c["reason"]) for c in self.left_out_]
        return pd.DataFrame(rows, columns=["channel", "detector", "used", "transform", "reason"])

    def _check_parameters(self) -> None:
        for parameter, names in (("channels", self.channels), ("exclude", self.exclude)):
            if names is not None and (np.ndim(names) != 1 or not _all_text(names)):
                raise ValueError(f"{parameter} must be a list of channel names, got {names!r}.")
        aliases = self.aliases or {}
        if not isinstance(aliases, Mapping) or not _all_text([*aliases, *aliases.values()]):
            raise ValueError(f"aliases must be a dict from name to name, got {aliases!r}.")
        is_ours = isinstance(self.transformer, ChannelTransformer)
        if not is_ours and self.transformer not in (None, "passthrough"):
            raise ValueError(
                f'transformer must be an Arcsinh, a Logicle or "passthrough", got '
                f"{self.transformer!r}. Put any other after the Preprocessor, in a pipeline."
            )

    def _compensated(self, table: Any, name: Hashable | None) -> pd.DataFrame:
        where, panel = describe(table, name), Panel.of_estimator(self)
        if len(table) == 0:
            raise ValueError(f"{where} is empty: it has no cells. Leave it out.")
        if panel.names is None or marker_names(table, where) is None:
            table = pd.DataFrame(panel.select(table, name), columns=panel.markers, copy=False)
        if isinstance(self.compensation_, dict) and _state(table) is None:
            stacked = sample_codes(table)
            if stacked and len(stacked[1]) > 1:
                warnings.warn(
                    "X stacks samples and has no record of their compensation, as pd.concat drops "
                    "it. If read_fcs compensated them, the given matrix does so a second time: "
                    "pass a dict of tables, or read them with compensation=False.",
                    stacklevel=2,
                )
        return compensate(table, self.compensation_, where)

    def _channels(self, frame: pd.DataFrame) -> tuple[list[Channel], list[Channel], set[int]]:
        """Return a table's channels as written and under their aliases, and the excluded ones."""
        written = channels_of(frame)
        renamed = apply_aliases(written, self.aliases or {})
        excluded = {
            at
            for name in (() if self.exclude is None else self.exclude)
            for at in find_named(name, written, None) or find_named(name, renamed, None)
        }
        return written, renamed, excluded

    def _choose_channels(self, frames: list[tuple[Hashable | None, pd.DataFrame]]) -> None:
        first = frames[0][1]
        written, renamed, excluded = self._channels(first)
        if self.channels is None:
            reasons = reasons_to_leave_out(first, renamed)
            used = [at for at, reason in enumerate(reasons) if not reason]
        else:
            reasons = ["not in channels"] * len(written)
            used = included(self.channels, written, renamed)
        if not (used := [at for at in used if at not in excluded]):
            raise ValueError(f"None of the channels {list(first)} is left to use. Pass channels.")
        names = output_names([written[at] for at in used], [renamed[at] for at in used])
        wanted = [replace(renamed[at], column=name) for at, name in zip(used, names, strict=True)]
        left_out = {
            c.column: (c.detector, "excluded" if at in excluded else reasons[at])
            for at, c in enumerate(written)
            if at not in used
        }
        seen = []
        for name, frame in frames:
            as_written, channels, excluded = self._channels(frame)
            seen += as_written + channels
            found = self._match(wanted, frame, name)
            # A detector that only a later sample names must carry that marker from then on.
            wanted = [
                replace(c, marker=channels[at].marker) if gains_marker(c, channels[at]) else c
                for c, at in zip(wanted, found, strict=True)
            ]
            for at, c in enumerate(channels):
                if at not in found:
                    reason = "excluded" if at in excluded else "not in the first sample"
                    left_out.setdefault(c.column, (c.detector, c.bookkeeping or reason))
        for name in () if self.exclude is None else self.exclude:
            # Readers have already dropped time and the like, so asking for that is no mistake.
            if not Channel.parse(name).bookkeeping:
                find_named(name, list(dict.fromkeys(seen)), "exclude")
        self.channels_: list[dict[str, Any]] = [
            {"name": c.column, "detector": c.detector, "marker": c.marker, "reason": self._why(c)}
            for c in wanted
        ]
        self.left_out_ = [{"name": n, "detector": d, "reason": r} for n, (d, r) in left_out.items()]

    def _why(self, channel: Channel) -> str:
        if self.channels is not None:
            return "in channels"
        return "scatter" if channel.is_scatter else "marker"

    def _match(
        self, wanted: list[Channel], frame: pd.DataFrame, name: Hashable | None
    ) -> list[int]:
        _, channels, excluded = self._channels(frame)
        kept = [at for at in range(len(channels)) if at not in excluded]
        return [
            kept[at] for at in match(wanted, [channels[k] for k in kept], describe(frame, name))
        ]

    def _select(self, frame: pd.DataFrame, name: Hashable | None) -> pd.DataFrame:
        wanted = [Channel(c["name"], c["detector"], c["marker"]) for c in self.channels_]
        names = [channel.column for channel in wanted]
        chosen = frame.iloc[:, self._match(wanted, frame, name)].set_axis(names, axis=1)
        cells = Panel(type(self).__name__, len(names), tuple(names)).select(chosen, name)
        table = pd.DataFrame(cells, frame.index, names, copy=False)
        table.attrs = frame.attrs | {"detectors": {c.column: c.detector for c in wanted}}
        return table

    def _transform_table(self, table: Any, name: Hashable | None) -> Any:
        frame = self._compensated(table, name)
        state = _state(frame)
        if None not in (state, self.compensated_) and state != self.compensated_:
            warnings.warn(
                f"{describe(table, name)} is {'' if state else 'not '}compensated, unlike the "
                "training samples, so its labels may be wrong. Check its spillover matrix.",
                stacklevel=2,
            )
        chosen = self._select(frame, name)
        if self.transformer_ is not None:
            chosen = self.transformer_.transform(chosen)
        result = self._like(table, chosen.to_numpy(copy=self.transformer_ is None))
        if isinstance(result, pd.DataFrame):
            result.attrs["detectors"] = chosen.attrs["detectors"]
            if state is not None:
                result.attrs["compensated"] = state
        return result


def _state(frame: pd.DataFrame) -> bool | None:
    """Return whether a table is compensated, or None if it does not say."""
    return True if is_compensated(frame) else frame.attrs.get("compensated")


def _all_text(names: Any) -> bool:
    return all(isinstance(name, str) for name in names)
