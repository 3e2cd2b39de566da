"""From a file's channels to a model's markers, the same way for every sample."""

from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from os import PathLike
from typing import Literal, Self, TypedDict

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, clone
from sklearn.utils.validation import check_is_fitted

from .._data import (
    CellTable,
    Panel,
    Samples,
    Transformed,
    check_columns,
    marker_names,
    sample_codes,
)
from .._estimator import all_or_nothing
from .._panel import (
    Channel,
    ChannelNote,
    Spillover,
    channels_of,
    check_compensation,
    compensate,
    is_compensated,
)
from .._runtime import list_some, warn_once
from ._arcsinh import Arcsinh
from ._base import ChannelTransformer, TableTransformer
from ._blocks import gather
from ._locating import Locator
from ._matrices import find_replacements, has_rejected_matrix, replacement_for
from ._naming import parameter_error
from ._others import drop_columns, map_parts, rename_columns
from ._shared import SharedPanel
from ._survey import Survey, blank_columns, may_have_blanks, parts_of, survey_table
from ._tables import describe, preview


class _UsedChannel(TypedDict):
    name: str
    detector: str
    marker: str | None
    reason: str


class Preprocessor(TableTransformer):
    """Compensate, choose and match channels, and transform them.

    The markers that all training samples share are used, and a warning names any others. They are
    matched by marker, else detector, whatever their order, case and spacing. A name that adds a
    dye or an isotope, or that R has changed, is matched with a `ChannelNote`. In a new sample, a
    missing or ambiguous channel is an error, and so is a detector that carries another marker.

    Parameters
    ----------
    channels : list of str, default=None
        The markers or detectors to use. By default all that the samples share, except clocks,
        row numbers, barcodes, beads, embeddings, constants and other columns that are no markers.
    exclude : list of str, default=None
        Markers or detectors to leave out.
    aliases : dict, default=None
        From a name in some files to the name to use, such as ``{"CD8a": "CD8"}``.
    compensation : "auto", False, DataFrame, array or path, default="auto"
        Each file's own spillover matrix, none, or a given one with a row for each dye and a
        column for each detector. A given matrix replaces the one that `io.read_fcs` applied.
    transformer : Arcsinh, Logicle or "passthrough", default=None
        None is ``Arcsinh()``.
    keep_others : bool, default=False
        Also pass on each sample's other channels, unless `channels` or `exclude` rule them out,
        with its own detectors and matrix. Use it before a `GateTreeClassifier`, which draws a
        gate wherever its marker is. It needs ``transformer="passthrough"``, and gives pandas
        tables of which `get_feature_names_out` names only the shared columns.

    Attributes
    ----------
    channels_ : list of dict
        The "name", "detector", "marker" and "reason" of each channel used; see `channel_table`.
    left_out_ : list of dict
        The "name", "detector" and "reason" of each other channel.
    layouts_ : list of dict
        The training samples' distinct panels, from detector to marker. They name the markers of
        a file that does not.
    compensation_ : "auto", False or dict
        A given matrix is held as its "detectors" and "values".
    compensated_ : bool or None
        Whether most training samples were compensated; None if their tables do not say.
    transformer_ : Arcsinh, Logicle or None
    n_features_in_ : int
    feature_names_in_ : ndarray of shape (`n_features_in_`,)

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
        compensation: bool | str | PathLike[str] | pd.DataFrame | ArrayLike | None = "auto",
        transformer: ChannelTransformer | Literal["passthrough"] | None = None,
        keep_others: bool = False,
    ) -> None:
        self.channels = channels
        self.exclude = exclude
        self.aliases = aliases
        self.compensation = compensation
        self.transformer = transformer
        self.keep_others = keep_others

    def _default_estimators(self) -> dict[str, BaseEstimator]:
        return {"transformer": Arcsinh()}

    def __getstate__(self) -> dict[str, object]:
        state = super().__getstate__()
        if isinstance(self.compensation, pd.DataFrame):  # a pickled one ties the model to pandas
            state["compensation"] = check_compensation(self.compensation)
        return state

    @all_or_nothing
    def fit(self, X: Samples, y: object = None) -> Self:
        """Choose the channels and fit their transformation.

        Parameters
        ----------
        X : array-like of shape (n_cells, n_channels), or sequence of samples
            Of a sequence of files, each is read for its channels, and five set the scales.
        y : ignored
        """
        self._check_parameters()
        self.compensation_ = check_compensation(self.compensation)
        samples, surveys = preview(X, survey_table)
        Panel.of_table(self, samples[0][1]).store(self)
        self._replacements = find_replacements(s.matrices for found in surveys for s in found)
        frames = [(name, self._compensated(table, name)) for name, table in samples]
        panel = self._choose_channels([each for found in surveys for each in found])
        states = Counter(state for _, frame in frames if (state := _state(frame)) is not None)
        self.compensated_ = states.most_common(1)[0][0] if states else None
        self.transformer_ = None
        self.__dict__.pop("_is_format_1", None)
        tables = {name: self._table(frame, name) for name, frame in frames}
        if self.transformer != "passthrough":
            transformer = Arcsinh() if self.transformer is None else clone(self.transformer)
            self.transformer_ = transformer.fit(tables)
        panel.announce(is_linear=self.transformer_ is None)
        return self

    def transform(self, X: Samples) -> Transformed:
        """Return the chosen channels, compensated and transformed.

        Parameters
        ----------
        X : array-like of shape (n_cells, n_channels), or sequence of samples

        Returns
        -------
        X in the same form. Files are transformed when they are loaded.
        """
        return self._map(Preprocessor._transform_table, X)

    def get_feature_names_out(
        self, input_features: Sequence[str] | np.ndarray | None = None
    ) -> np.ndarray:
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
                raise parameter_error(parameter, f"must be a list of channel names, got {names!r}.")
        aliases = self.aliases or {}
        if not isinstance(aliases, Mapping) or not _all_text([*aliases, *aliases.values()]):
            raise parameter_error("aliases", f"must be a dict from name to name, got {aliases!r}.")
        is_ours = isinstance(self.transformer, ChannelTransformer)
        if not is_ours and self.transformer not in (None, "passthrough"):
            raise ValueError(
                f'transformer must be an Arcsinh, a Logicle or "passthrough", got '
                f"{self.transformer!r}. Put any other after the Preprocessor, in a pipeline."
            )
        if self.keep_others and self.transformer != "passthrough":
            raise ValueError(
                'keep_others needs transformer="passthrough", since the other channels stay linear.'
            )

    def _compensated(self, table: CellTable, name: Hashable | None) -> pd.DataFrame:
        where, panel = describe(table, name), Panel.of_estimator(self)
        if len(table) == 0:
            raise ValueError(f"{where} is empty: it has no cells. Leave it out.")
        if panel.names is None or marker_names(table, where) is None:
            table = pd.DataFrame(panel.select(table, name), columns=panel.markers, copy=False)
        if isinstance(self.compensation_, dict) and _state(table) is None:
            stacked = sample_codes(table)
            if stacked and len(stacked[1]) > 1:
                warn_once(
                    "X stacks samples and has no record of their compensation, as pd.concat drops "
                    "it. If read_fcs compensated them, the given matrix does so a second time: "
                    "pass a dict of tables, or read them with compensation=False.",
                    stacklevel=2,
                )
        replacements = getattr(self, "_replacements", [])
        if self._replacement(table):
            warn_once(
                f"{where} gets the spillover matrix that the training samples were gated under, "
                "as its file has the same one as theirs or, like theirs, none.",
                ChannelNote,
                stacklevel=2,
            )
        elif self.compensation_ == "auto" and has_rejected_matrix(table, replacements):
            warn_once(
                f"{where} has a spillover matrix that the training samples had replaced, by "
                "several others, so its labels may be wrong. Give it the matrix of its own day.",
                stacklevel=2,
            )
        return self._compensate(table, where)

    def _compensate(self, table: pd.DataFrame, where: str) -> pd.DataFrame:
        return compensate(table, self._replacement(table) or self.compensation_, where)

    def _replacement(self, table: pd.DataFrame) -> Spillover | None:
        if self.compensation_ != "auto":
            return None
        return replacement_for(table, getattr(self, "_replacements", []))

    def _choose_channels(self, surveys: list[Survey]) -> SharedPanel:
        # Samples without column names are matched by position.
        names = Panel.of_estimator(self).markers
        by_position = not hasattr(self, "feature_names_in_")
        surveys = [s.renamed(names) if by_position or not s.has_names else s for s in surveys]
        exclude = () if self.exclude is None else self.exclude
        panel = SharedPanel(surveys, self.channels, exclude, self.aliases or {}, self.keep_others)
        reasons = map(self._why, panel.used, panel.other_names())
        self.channels_: list[_UsedChannel] = [
            _UsedChannel(name=c.column, detector=c.detector, marker=c.marker, reason=reason)
            for c, reason in zip(panel.used, reasons, strict=True)
        ]
        self.left_out_, self.layouts_ = panel.left_out, panel.layouts
        return panel

    def _why(self, channel: Channel, other_names: list[str]) -> str:
        also = f", also named {list_some(other_names)}" if other_names else ""
        if self.channels is not None:
            return f"in channels{also}"
        return f"{'scatter' if channel.is_scatter else 'marker'}{also}"

    def _locator(self) -> Locator:
        return Locator(
            wanted=[Channel(c["name"], c["detector"], c["marker"]) for c in self.channels_],
            unused=[c["name"] for c in self.left_out_],
            layouts=self.layouts_,
            aliases=self.aliases or {},
            exclude=() if self.exclude is None else self.exclude,
        )

    def _values(
        self, frame: pd.DataFrame, name: Hashable | None, transformer: ChannelTransformer | None
    ) -> np.ndarray:
        """Return a new array of the channels that are used, checked and transformed."""
        panel = Panel(type(self).__name__, len(self.channels_), tuple(self.get_feature_names_out()))
        locator = self._locator()

        def values(table: pd.DataFrame, sample: Hashable | None) -> np.ndarray:
            positions = locator.positions(channels_of(table), describe(table, sample))
            return gather(table, positions, panel, sample, transformer and transformer._forward)

        if not may_have_blanks(frame):
            return values(frame, name)
        parts = [
            (rows, values(part.drop(columns=blank_columns(part)), name if of is None else of))
            for of, rows, part in parts_of(frame)
        ]
        joined = np.empty((len(frame), panel.size), np.result_type(*{v.dtype for _, v in parts}))
        for rows, part_values in parts:
            joined[rows] = part_values
        return joined

    def _renamed(self, frame: pd.DataFrame, name: Hashable | None) -> pd.DataFrame:
        """Return all of a sample's channels, uncopied, under the model's names for them."""
        positions = self._locator().positions(channels_of(frame), describe(frame, name))
        used = dict(zip(self._detectors(), positions, strict=True))
        return rename_columns(frame, used, self.aliases or {})

    def _with_others(self, frame: pd.DataFrame, name: Hashable | None) -> pd.DataFrame:
        if self._output() == "polars":
            raise ValueError('keep_others needs set_output(transform="pandas"), not "polars".')
        table, used = self._renamed(frame, name), self._detectors()
        check_columns(type(self).__name__, table, used, name)
        others = table.columns
        if self.channels is None:
            others = others[self._locator().ruled_out(channels_of(frame))]
        return drop_columns(table, [column for column in others if column not in used])

    def _detectors(self) -> dict[str, str]:
        return {channel["name"]: channel["detector"] for channel in self.channels_}

    def _table(self, frame: pd.DataFrame, name: Hashable | None) -> pd.DataFrame:
        """Return the channels that are used, for the transformer to be fitted on."""
        values = self._values(frame, name, None)
        table = pd.DataFrame(values, frame.index, list(self._detectors()), copy=False)
        table.attrs = frame.attrs | {"detectors": self._detectors()}
        return table

    def _transform_table(self, table: CellTable, name: Hashable | None) -> CellTable:
        frame = self._compensated(table, name)
        state = _state(frame)
        is_unclear = getattr(self, "_is_format_1", False) and _differed_in_format_1(frame)
        if None not in (state, self.compensated_) and state != self.compensated_ and not is_unclear:
            warn_once(
                f"{describe(table, name)} is {'' if state else 'not '}compensated, unlike the "
                "training samples, so its labels may be wrong. Check its spillover matrix.",
                stacklevel=2,
            )
        if self.keep_others:
            return map_parts(self._with_others, frame, name)
        result = self._like(table, self._values(frame, name, self.transformer_))
        if isinstance(result, pd.DataFrame):
            result.attrs["detectors"] = self._detectors()
            if state is not None:
                result.attrs["compensated"] = state
        return result


def _state(frame: pd.DataFrame) -> bool | None:
    """Return whether a table is compensated, or None if it does not say."""
    return True if is_compensated(frame) else frame.attrs.get("compensated")


def _differed_in_format_1(frame: pd.DataFrame) -> bool:
    """It counted an unmixed file as compensated, and an LMD file as not, with the same values."""
    is_lmd = str(frame.attrs.get("source")).lower().endswith(".lmd")
    return is_lmd or "unmixed" in frame.attrs


def _all_text(names: Iterable[object]) -> bool:
    return all(isinstance(name, str) for name in names)
