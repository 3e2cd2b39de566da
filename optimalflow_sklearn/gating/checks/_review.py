"""Compare a sample with what the training samples showed, and say what stands out."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np
from scipy.special import stdtrit

from ..._runtime import list_some, map_items
from ...gaussian import find_best
from .._rule import Response
from ..alignment import SPAN, Placement, central_range, place_sample
from ._clusters import Clusters, find_clusters
from ._exchanges import find_exchanges
from ._novelty import KnownClusters

MIN_CELLS = 200
_RANGE_FACTOR = 4.0
_SHIFT_FACTOR, _SHIFT_MARGIN = 1.5, 0.4
_FALSE_ALARMS = 0.005  # a sample, if shifts were Gaussian; real ones have longer tails
_CHANCE_CORRELATION = 2.2  # standard errors
_LEAST_FREEDOM = 4  # with fewer, no shift would ever be reported
_MANY_CHANGED = 0.1  # of the labels
_UNUSED = "The labels do not depend on this."
_UNDONE = "The model allows for that."
_CHECK_THE_CAUSE = (
    "Alignment removed that difference; check whether it is the instrument or biology."
)
_TOGETHER = (
    "The populations moved on several markers at once, as on another instrument, and moving the "
    "gates with them changes about {:.0%} of the labels."
)
_IF_BIOLOGY = "If a stimulus or a dose caused it, list those markers as fixed."
_STAYED = (
    "The gates stayed in place there, as they should after a stimulus or without a stain. If the "
    "instrument or the staining has changed, list those markers under follow."
)
_FIXED = "The gates stayed in place there, as those markers are fixed."
_NOT_UNDONE = (
    'This model does not undo shifts, so check its labels, or train with method="transport" and '
    "alignment on."
)
UNLIKE = (
    "It is unlike every template: even after alignment, most of its cells lie farther "
    "from the known populations than in any training sample. Check the staining and "
    "the compensation, or gate it by hand and add it to the training samples."
)
_TOO_FEW = "So few training samples cannot show whether that is unusual."
_PERHAPS_LINEAR = (
    "If those cells are no real population, check that the values are not untransformed."
)
_MISFIT_FACTOR, _USUAL_MISFIT = 1.6, 0.8


@dataclass(frozen=True)
class Review:
    """The warnings and the mere notes about one sample, and which of its clusters are novel."""

    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    clusters: Clusters | None = None
    novel: np.ndarray | None = None
    on_novel: tuple[str, ...] = ()  # those of the warnings that are about these

    @property
    def novel_share(self) -> float:
        return 0.0 if self.clusters is None else float(self.clusters.shares[self.novel].sum())

    def mask(self, cells: np.ndarray) -> np.ndarray:
        if self.clusters is None or self.novel is None or not self.novel.any():
            return np.zeros(len(cells), dtype=bool)
        return self.clusters.mask(cells, self.novel)


@dataclass(frozen=True)
class ReferenceRanges:
    """The extremes among the training samples, in standard units, over the whole panel.

    A shift clearly past `shift`, the largest in training, is noted; past `shift_limits` it is
    warned of.
    """

    least_span: np.ndarray
    most_span: np.ndarray
    least_balance: float
    shift: np.ndarray
    misfit: float
    known: KnownClusters
    shift_limits: np.ndarray | float = 0.0
    least_dependence: np.ndarray | float = 0.0

    @classmethod
    def of_samples(cls, placed: Sequence[Placement], largest_shares: np.ndarray) -> Self:
        """Measure training samples that went through the steps that a new one takes."""
        spans, shifts = [_span(each) for each in placed], [_shift(each) for each in placed]
        return cls(
            # A marker's range shrinks without its bright cells, which one sample cannot show.
            np.min(spans, axis=0) / (1 + 1 / len(placed) ** 2),
            np.max(spans, axis=0),
            min(_balance(each) for each in placed),
            np.max(shifts, axis=0),
            max(_USUAL_MISFIT, *(_misfit(each) for each in placed)),
            KnownClusters.of_samples(map_items(find_clusters, placed), largest_shares),
            _prediction_limit(np.array(shifts), len(placed[0].atlas.columns)) + _SHIFT_MARGIN,
            np.min([_dependence(each) for each in placed], axis=0),
        )

    def review(
        self,
        placement: Placement,
        markers: Sequence[str],
        aligns: bool = True,
        response: Response | None = None,
    ) -> Review:
        """Check a sample. What concerns only markers that the model does not use is a note.

        `aligns` says that the labels come from the placed cells, and not the measured ones.
        `response` says on which markers the gates follow the shift, if not on all.
        """
        is_undone = aligns and placement.is_aligned
        used, shift, span = _used(placement), _shift(placement), _span(placement)
        is_large = shift > _SHIFT_FACTOR * self.shift + _SHIFT_MARGIN
        remedy = f" {_IF_BIOLOGY}" if response else ""
        if response is None or not is_undone:
            response = Response(*np.zeros((3, 1), bool))
        stayed, fixed, decided, changed = response
        is_far = is_large & used & ~fixed & (shift > self.shift_limits * is_undone)
        is_far |= decided & ~stayed & (changed > _MANY_CHANGED)
        is_noted = (is_large | (decided & (shift > self.shift))) & used & ~is_far
        # A fault in the columns explains all else, so it is reported alone.
        faults = (
            _check_size(placement)
            or self._check_exchanges(placement, markers)
            or self._check_ranges(span, placement, markers, used)
        )
        if faults:
            return Review(tuple(faults))
        clusters, atlas = find_clusters(placement), placement.atlas
        unknown, novel = self.known.review(
            clusters, atlas.labels, [markers[i] for i in atlas.columns]
        )
        few_unknown = []
        if clusters.shares[novel].sum() < self.known.least_share:
            unknown, few_unknown = [], [f"{text} {_TOO_FEW}" for text in unknown]
        describe = partial(self._describe_shifts, placement, markers, shift)
        remedy = f" {_TOGETHER.format(changed)}{remedy}" if changed else remedy
        then = _CHECK_THE_CAUSE + remedy if is_undone else _NOT_UNDONE
        far = describe(is_far & ~stayed, "a far larger", then)
        far += describe(is_far & stayed, "a far larger", _STAYED)
        unlike = self._check_dependence(placement, markers) or self._check_fit(placement)
        found = *unlike, *far, *unknown
        if found and (cause := self._check_balance(placement)):
            if unlike or far:
                return Review(tuple(cause))
            found += (_PERHAPS_LINEAR,)  # a rare population that has grown looks the same
        unused = self._check_ranges(span, placement, markers, ~used)
        notes = (
            *few_unknown,
            *describe(is_noted & ~stayed, "a larger", _UNDONE + remedy),
            *describe(is_noted & stayed & ~fixed, "a larger", _STAYED),
            *describe(is_noted & fixed, "a larger", _FIXED),
            *(f"{note} {_UNUSED}" for note in unused),
            *describe(is_large & ~used & (not unused), "a larger", _UNUSED),
        )
        return Review(found, notes, clusters, novel, (*unknown, _PERHAPS_LINEAR))

    def _check_exchanges(self, placement: Placement, markers: Sequence[str]) -> list[str]:
        pairs, cells = find_exchanges(placement)
        if not pairs:
            return []
        # Some exchange helps any sample that fits badly. It is the cause only if it cures it.
        mended = place_sample(placement.atlas, cells, "affine")
        if (
            self._check_ranges(_span(mended), mended, markers, _used(mended))
            or self._check_balance(mended)
            or self._check_fit(mended)
        ):
            return []
        named = "; ".join(f"{markers[i]!r} and {markers[j]!r}" for i, j in pairs)
        return [
            f"Markers look exchanged: {named}. It fits the training samples much better with "
            "them put back. Check the channel names."
        ]

    def _check_ranges(
        self, span: np.ndarray, placement: Placement, markers: Sequence[str], among: np.ndarray
    ) -> list[str]:
        notes = []
        if (wide := among & (span > _RANGE_FACTOR * np.maximum(self.most_span, SPAN))).any():
            notes.append(
                f"The values of {_name(markers, wide)} look untransformed, or in other units: "
                f"they spread over {_RANGE_FACTOR:.0f} times as wide as in any training sample. "
                "Apply the transformation that the training samples had."
            )
        if (narrow := among & (span < self.least_span / _RANGE_FACTOR)).any():
            # On a linear scale, dim markers shrink to almost nothing.
            notes = notes or self._check_balance(placement)
            notes.append(
                f"The values of {_name(markers, narrow)} spread under 1/{_RANGE_FACTOR:.0f} as "
                "wide as in any training sample. Check that they were measured, and transformed "
                "only once, and that the sample is whole."
            )
        return notes

    def _check_balance(self, placement: Placement) -> list[str]:
        """Other proportions can do the same, so this only explains other findings."""
        if _balance(placement) >= self.least_balance / 2:
            return []
        return [
            "The values look untransformed: most cells are crowded at the low end of the "
            "markers. Apply the transformation that the training samples had."
        ]

    def _check_fit(self, placement: Placement) -> list[str]:
        if _misfit(placement) <= _MISFIT_FACTOR * self.misfit:
            return []
        return [UNLIKE]

    def _check_dependence(self, placement: Placement, markers: Sequence[str]) -> list[str]:
        """A wide population can cover shuffled values, but they go with no other marker."""
        chance = _CHANCE_CORRELATION / np.sqrt(len(placement.cells))
        is_loose = (_dependence(placement) < chance) & (self.least_dependence > 2 * chance)
        if not is_loose.any():
            return []
        named = list_some(markers[i] for i in placement.atlas.columns[is_loose])
        return [
            f"It is unlike every template: the values of {named} go with no other marker's, "
            "unlike in training. Check the staining, and that each row is one cell."
        ]

    def _describe_shifts(
        self,
        placement: Placement,
        markers: Sequence[str],
        shift: np.ndarray,
        chosen: np.ndarray,
        size: str,
        then: str,
    ) -> list[str]:
        if not chosen.any():
            return []
        scale = placement.panel.units.scale
        sizes = [
            f"{markers[i]!r} by {shift[i] * scale[i]:.4g} "
            f"(training: up to {self.shift[i] * scale[i]:.4g})"
            for i in np.flatnonzero(chosen).tolist()
        ]
        listed = list_some(sizes, quoted=False)
        return [f"It has {size} shift than any training sample: {listed}. {then}"]


def _prediction_limit(shifts: np.ndarray, n_tested: int) -> np.ndarray:
    """Return Student's bound on a further sample's shifts, shared out over the tested markers."""
    n = len(shifts)
    quantile = -stdtrit(max(n - 1, _LEAST_FREEDOM), _FALSE_ALARMS / 2 / n_tested)
    return quantile * np.sqrt(np.mean(shifts**2, axis=0) * (1 + 1 / n))


def _check_size(placement: Placement) -> list[str]:
    if (n_cells := len(placement.cells)) >= MIN_CELLS:
        return []
    return [f"Its {n_cells} cell(s) are too few to align and check reliably. Pass whole samples."]


def _span(placement: Placement) -> np.ndarray:
    return np.ptp(central_range(placement.measured), axis=0) / placement.panel.units.scale


def _used(placement: Placement) -> np.ndarray:
    return np.isin(np.arange(placement.measured.shape[1]), placement.atlas.columns)


def _balance(placement: Placement) -> float:
    """Return how far up its range a marker's median lies, on average: low on a linear scale."""
    low, high = central_range(placement.cells)
    return float(np.mean((np.median(placement.cells, axis=0) - low) / (high - low).clip(1e-6)))


def _shift(placement: Placement) -> np.ndarray:
    """Return each marker's root mean square displacement, which also shows a stretch."""
    shifts = np.abs(placement.shifts) / placement.panel.units.scale
    if placement.is_aligned:
        shifts[placement.atlas.columns] = placement.shift_sizes
    return shifts


def _dependence(placement: Placement) -> np.ndarray:
    """Return each used marker's root mean square correlation with the others."""
    cells = placement.aligned.astype(float)
    cells -= cells.mean(axis=0)
    cells /= np.linalg.norm(cells, axis=0).clip(1e-12)
    squares = np.square(cells.T @ cells)
    return np.sqrt((squares.sum(axis=0) - np.diag(squares)).clip(0) / max(len(squares) - 1, 1))


def _misfit(placement: Placement) -> float:
    """Return the median squared Mahalanobis distance, a marker, to the likeliest population."""
    volumes = np.linalg.slogdet(2 * np.pi * placement.template.covariances)[1]
    peaks = np.log(placement.fit.weights) - volumes / 2
    rows, scores = find_best(placement.scores)
    return float(np.median(2 * (peaks[rows] - scores))) / placement.cells.shape[1]


def _name(markers: Sequence[str], chosen: np.ndarray) -> str:
    names = [name for name, is_chosen in zip(markers, chosen, strict=True) if is_chosen]
    return "all markers" if chosen.all() else list_some(names)
