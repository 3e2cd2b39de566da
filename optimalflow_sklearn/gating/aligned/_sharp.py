"""Gates that stay put, or follow a shift only in part: sharp boundaries among measured cells."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ...templates import Summary
from ..alignment import LIMIT, AlignedCohort, Batch, Shift
from ._descent import Trained, TrainingCells, TrainingOptions, count_steps, train_network
from ._network import Network

FOLLOWED = 0.25  # the share of a shift from which gates are said to follow it
_OPTIONS = TrainingOptions(rate=0.02, sparsity=0.1, shrinkage=0.03, seek_edges=True)
_SPARSITY_IF_EXACT = 0.03  # the lasso guards against chance detail, and blunts a true edge
_TESTED_CELLS = 10_000


@dataclass(frozen=True)
class SharpGates:
    """A network, and for each marker the share of a usual shift that the gates follow."""

    network: Network
    biases: np.ndarray
    follow: np.ndarray

    def share(self, shift: Shift) -> np.ndarray:
        """Return how much of a shift is undone: all of one beyond the usual."""
        return (self.follow + (1 - self.follow) * shift.beyond).astype(np.float32)

    def log_odds(
        self, cells: np.ndarray, batch: Batch, shift: Shift, codes: np.ndarray
    ) -> np.ndarray:
        """Score standardised cells."""
        follow = self.share(shift)
        moved = np.clip(cells, -LIMIT, LIMIT)
        if follow.any():
            moved += follow * batch.displace(cells, shift.map)
        return np.add(
            self.network.logits(moved, codes), self.biases[codes, None], dtype=moved.dtype
        )


class SharpTrainer:
    """Some training samples as measured, with the maps that their unlabelled cells give."""

    def __init__(
        self,
        cohort: AlignedCohort,
        synonyms: np.ndarray,
        summaries: Mapping[int, Summary],
        align: str | None,
        seed: int,
    ) -> None:
        self.cohort, self.synonyms, self.seed = cohort, synonyms, seed
        self.batch, self.maps = Batch.of_samples(cohort, summaries, align, seed)
        cells = {i: cohort.units.standardize(each.cells) for i, each in summaries.items()}
        self.displacements = {i: self.batch.displace(cells[i], self.maps[i]) for i in cells}
        self.cells = {i: np.clip(each, -LIMIT, LIMIT) for i, each in cells.items()}

    def train(
        self,
        members: np.ndarray,
        most_steps: int,
        start: Trained | None = None,
        exact: bool = False,
    ) -> tuple[SharpGates, Trained, float]:
        """Return the gates, a start for further training, and the error on `members`.

        `exact` says that held-out samples had just these gates. Then, as when it is alone, no
        sample gets gates of its own, whose noise would blur the edges.
        """
        cells = [self.cells[i] for i in members]
        data = TrainingCells.of_cohort(self.cohort, self.synonyms, members, cells)
        data = replace(data, offsets=data.pooled_offsets())
        if len(members) > 1:  # a lone sample's displacements are only the error of its map
            displacements = np.concatenate([self.displacements[i] for i in members]).copy("C")
            data = replace(data, displacements=displacements)
        n_steps = count_steps(len(data.cells), most_steps)
        options = replace(_OPTIONS, shrinkage=None) if exact or len(self.cells) == 1 else _OPTIONS
        options = replace(options, sparsity=_SPARSITY_IF_EXACT) if exact else options
        trained = train_network(data, options, n_steps, self.seed, start)
        # Rare populations were drawn more often than they occur. Half of that favour stays, as
        # the likeliest label alone would undercount them.
        excess = (data.shares + 1e-12) / (self.cohort.shares[members].mean(axis=0) + 1e-12)
        biases = np.where(data.shares > 0, -np.log(excess) / 2, -60).astype(np.float32)
        rows = data.draw(_TESTED_CELLS, np.random.default_rng(self.seed))
        scores = trained.scores(trained.inputs(data, rows), data.offsets[data.samples[rows]])
        codes = data.codes[rows]
        error = np.average(scores.argmax(axis=0) != codes, weights=1 / excess[codes])
        return SharpGates(trained.network, biases, trained.follow), trained, error
