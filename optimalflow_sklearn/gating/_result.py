"""What gating says about one sample."""

from collections.abc import Hashable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd


class GatingWarning(UserWarning):
    """A reason to look at a sample before trusting its labels."""


@dataclass(frozen=True, eq=False, kw_only=True)
class GatingResult:
    """One gated sample, as `OptimalFlowClassifier.gate` returns it.

    Attributes
    ----------
    labels : ndarray of shape (n_cells,)
        In the order of the sample's rows.
    confidence : ndarray of shape (n_cells,)
        The probability of each cell's likeliest population.
    proportions : Series
        The share of the cells that each label has, zeros included.
    template : int
        The template used, an index into the model's `templates_.templates_`.
    nearest_sample : hashable
        The name of the most similar training sample in that template's group.
    distance : float
        The similarity distance to the template, from 0 to 1.
    warnings : list of str
        Reasons to look at the sample before trusting its labels.
    shifts : Series
        For each marker, how much higher the sample reads than the training samples do, on
        average and in the marker's units: what alignment measures. NaN for the paper's
        methods with `check_samples=False`.
    novel : ndarray of bool, of shape (n_cells,)
        The cells of any mass that fits no known population.
    expected_agreement : float
        The share of the labels that manual gating is expected to confirm, before any cell is
        rejected. NaN for the paper's methods with `check_samples=False`.
    notes : list of str
        Differences from the training samples that do not touch the labels.
    """

    labels: np.ndarray = field(repr=False)
    confidence: np.ndarray = field(repr=False)
    proportions: pd.Series = field(repr=False)
    template: int
    nearest_sample: Hashable
    distance: float
    warnings: list[str]
    shifts: pd.Series = field(repr=False)
    novel: np.ndarray = field(repr=False)
    expected_agreement: float = np.nan
    notes: list[str] = field(default_factory=list)
