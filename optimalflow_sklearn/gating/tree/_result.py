"""What gating with a tree says about one sample."""

from collections.abc import Hashable
from dataclasses import dataclass, field

import pandas as pd

from ...gates import GateTree


@dataclass(frozen=True, eq=False, kw_only=True)
class GateTreeResult:
    """One gated sample, as `GateTreeClassifier.gate` returns it.

    Attributes
    ----------
    tree : GateTree
        The sample's own gates, on its table's columns, detectors and spillover matrix.
    members : DataFrame of bool, of shape (n_cells, n_gates)
        `tree` applied to the table.
    warnings : list of str
        Reasons to look at the sample before trusting its gates.
    notes : list of str
        Differences from the training samples that cast no doubt on the gates.
    expected_agreement : float
        The mean F-measure over the gates that manual gating is expected to give. NaN if the
        model was trained on one sample.
    template : int
        The template used, an index into the model's `templates_.templates_`.
    nearest_sample : hashable
        The name of the most similar training sample in that template's group.
    distance : float
        The similarity distance to the template, from 0 to 1.
    shifts : Series
        For each marker that every training sample has, how much higher the sample reads than
        they do, as a share of the plot's axis.
    """

    tree: GateTree
    members: pd.DataFrame = field(repr=False)
    warnings: list[str]
    notes: list[str]
    expected_agreement: float
    template: int
    nearest_sample: Hashable
    distance: float
    shifts: pd.Series = field(repr=False)
