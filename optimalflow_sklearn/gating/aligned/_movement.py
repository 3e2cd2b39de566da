"""How far the gates move for one sample. They start as a copy, and each move needs evidence.

A stimulus, a dose or a missing stain shifts a marker too, and is then the experiment's result.
What tells an instrument from those is that it takes all populations along, on several markers.
"""

from typing import NamedTuple, Self

import numpy as np

from ..alignment import Batch, Placement, Shift, measure_coherence

# Each pair is where a judgement starts and where it is certain.
_MOST_MARKERS = (0.4, 0.55)  # coherence of the median marker, which speaks for them all
_SECOND_MARKER, _OWN = (0.5, 0.7), (0.75, 0.9)  # or of a marker itself and one more
_MOST_MOVED = (1.0, 1.5)  # times its usual shift, on the median marker
_IF_MISSHAPEN = 0.2  # of coherence, lost where another instrument reshapes the populations too
_STANDS_OUT, _LIFT_STANDS_OUT = 3.0, 2.0  # times the next largest shift
_UNUSUAL, _BEYOND_THE_LARGEST = 3.0, 1.5  # times a marker's usual shift, and its largest
_LARGE = 0.35  # standard units
_ENDS = (0.1, 0.9)  # the quantiles that stand for a marker's dim and bright cells


class Overrides(NamedTuple):
    """Masks of the markers that the user has named under `fixed`, and under `follow`."""

    fixed: np.ndarray
    follow: np.ndarray

    @classmethod
    def none(cls, n_markers: int) -> Self:
        return cls(np.zeros(n_markers, bool), np.zeros(n_markers, bool))

    def select(self, columns: np.ndarray) -> Self:
        return type(self)(self.fixed[columns], self.follow[columns])


class Movement(NamedTuple):
    """What is done about a sample's shift. Each array is over the markers that the gates use.

    Attributes
    ----------
    shift : Shift or None
        Against the training batch, if the model has one. `beyond` keeps only what is undone.
    share : ndarray
        Of the shift, that the smooth gates follow. The sharp ones follow no more.
    held : ndarray of bool
        Where no gate moves at all: the marker is `fixed`, or has shifted alone.
    is_unusual : ndarray of bool
        Where the shift is well beyond those in training.
    new_batch : float
        From 0 to 1, how far the sample is gated as one from another batch.
    """

    shift: Shift | None
    share: np.ndarray
    held: np.ndarray
    is_unusual: np.ndarray
    new_batch: float
    given: Overrides


class Evidence(NamedTuple):
    """What the training samples showed of the lab's gates.

    Attributes
    ----------
    followed : ndarray of bool, or None
        The markers on which they were seen to move. None in a model saved without it, which
        undoes every unusual shift, as it did when it was saved.
    are_adjusted : bool
        Whether they are set sample by sample, so that a move needs no further evidence.
    are_clustered : bool
        Whether they go around whole clusters, even where each has moved in its own way.
    largest_shifts : ndarray or float
        Of any training sample, on each marker.
    """

    followed: np.ndarray | None
    are_adjusted: bool
    are_clustered: bool
    largest_shifts: np.ndarray | float


def plan_movement(
    placement: Placement, batch: Batch | None, seen: Evidence, given: Overrides
) -> Movement:
    """Weigh the evidence for moving each marker's gates. What the user has `given` overrules it."""
    followed, needs_evidence = seen.followed, not seen.are_adjusted
    shift = None if batch is None else batch.measure(placement)
    sizes, lifts = _measure_shifts(placement, batch, shift)
    if batch is None:
        is_unusual = sizes > np.maximum(_LARGE, _BEYOND_THE_LARGEST * seen.largest_shifts)
    else:
        is_unusual = sizes > _UNUSUAL * batch.usual_shifts
    held, second = given.fixed, _second_largest(sizes)
    if followed is not None:
        is_alone = lifts > _LIFT_STANDS_OUT * second
        is_alone |= (sizes > _STANDS_OUT * second) & needs_evidence
        held = held | (is_alone & is_unusual & ~followed & ~given.follow)
    share, new_batch = np.ones(len(sizes)), 0.0
    if batch is not None and shift is not None and shift.beyond.any():
        beyond, earned = shift.beyond, np.ones(len(sizes))
        if needs_evidence and followed is not None:
            coherence = measure_coherence(batch, placement.cells, shift.map)
            own = _weigh_each_marker(coherence, lifts)
            beyond = np.maximum(beyond, own)
            whole = _weigh_whole_panel(coherence, shift.misshapen)
            if seen.are_clustered:
                whole = max(whole, _ramp(_of_most(sizes / batch.usual_shifts), _MOST_MOVED))
            earned = np.maximum(own, followed).clip(whole)
        share -= beyond * (1 - earned)
        shift = shift._replace(beyond=beyond * earned * ~held)
        # One marker's move is no reason to give up the copied gates on all the others.
        new_batch = float(shift.beyond.mean() if needs_evidence else shift.beyond.max())
    share = np.select([held, given.follow], [0, 1], share)
    return Movement(shift, share, held, is_unusual, new_batch, given)


def _measure_shifts(
    placement: Placement, batch: Batch | None, shift: Shift | None
) -> tuple[np.ndarray, np.ndarray]:
    """Return each marker's root mean square shift, and the lift that its two ends have in common.

    A gain mostly leaves negative cells where they are. A dose lifts them with the rest, and
    without its stain the whole marker sinks.
    """
    cells = placement.cells
    ends = np.quantile(cells, _ENDS, axis=0)
    if batch is None or shift is None:
        sizes = placement.shift_sizes
        dim, bright = placement.fit.map(ends) - ends
    else:
        sizes, (dim, bright) = (
            batch.size_of_shift(cells, shift.map),
            batch.displace(ends, shift.map),
        )
    return sizes, np.minimum(np.abs(dim), np.abs(bright)) * (dim * bright > 0)


def _weigh_whole_panel(coherence: np.ndarray, misshapen: float) -> float:
    """Return how surely the sample as a whole reads differently. No one marker can show that."""
    return _ramp(_of_most(coherence) + _IF_MISSHAPEN * misshapen, _MOST_MARKERS)


def _weigh_each_marker(coherence: np.ndarray, lifts: np.ndarray) -> np.ndarray:
    """Return how surely each marker is one of a few whose gain or dye has changed."""
    has_company = _ramp(_second_largest(coherence), _SECOND_MARKER)
    return has_company * np.interp(coherence, _OWN, (0, 1)) * (lifts < _LARGE / 2)


def _ramp(value: float, bounds: tuple[float, float]) -> float:
    return float(np.interp(value, bounds, (0, 1)))


def _of_most(values: np.ndarray) -> float:
    """Return the value that half of the markers reach, and at least two."""
    return min(float(np.median(values)), _second_largest(values))


def _second_largest(values: np.ndarray) -> float:
    return float(np.sort(values)[-2]) if len(values) > 1 else 0.0
