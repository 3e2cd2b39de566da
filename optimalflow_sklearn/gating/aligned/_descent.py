"""Train a network by stochastic gradient descent, and with it the place of each sample's gates."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

from ...gaussian import softmax
from .._rule import BLOCK
from ..alignment import AlignedCohort
from ._network import Network, backpropagate
from ._optimizer import Adam, Soap

_HIDDEN = (64, 64)
_BATCH = 256
_WARM_UP = 50
_DECAY = 0.01
_BALANCE = 0.75  # populations are drawn by their share to this power
_NOISE_ROWS = 16_384
_ROUND = 100  # batches drawn at once
_EASY_CELLS = 0.25  # the chance of a cell that is surely right, against that of an average one
_EFFECT_RATE = 0.3  # a sample's gates move more slowly than the weights, which must lead
_LINE_CELLS = 1_000
_LEAST_EVIDENCE = 0.01  # a sum of squared displacements that is too small to learn from
_NEVER = -27.0  # a logit's offset that rules a population out


@dataclass(frozen=True)
class TrainingCells:
    """Labelled cells of several samples, which all weigh the same.

    Attributes
    ----------
    codes, samples, chances : ndarray of shape (n_cells,)
        Each cell's label, its sample's row in `offsets`, and its chance to be drawn.
    offsets : ndarray of shape (n_samples, n_labels)
        The log-share at which each sample shows each population. Added to the logits, they
        leave the network to learn only what the markers say.
    displacements : ndarray of shape (n_cells, n_markers), optional
        What alignment would add to `cells`. Training then learns how much of it to add.
    """

    cells: np.ndarray
    codes: np.ndarray
    samples: np.ndarray
    chances: np.ndarray
    offsets: np.ndarray
    displacements: np.ndarray | None = None

    @classmethod
    def of_cohort(
        cls,
        cohort: AlignedCohort,
        synonyms: np.ndarray,
        members: np.ndarray,
        cells: Sequence[np.ndarray] | None = None,
    ) -> Self:
        """Take the aligned cells of the samples `members`, or `cells` in their place."""
        codes = [cohort.codes[i] for i in members]
        samples = np.repeat(np.arange(len(members)), [len(each) for each in codes])
        shares = cohort.shares[members] ** _BALANCE
        shares /= shares.sum(axis=1, keepdims=True)
        # A sample also teaches that its cells are none of the populations that it lacks, or names
        # that never meet could not be told apart. Possible synonyms of its own are left open.
        present = shares > 0
        lacking = ~(present @ synonyms) * shares.sum(axis=0) / present.sum(axis=0).clip(1)
        offsets = np.log(np.where(present, shares, lacking) + np.exp(_NEVER)).astype(np.float32)
        joined = np.concatenate(codes)
        chances = (shares / cohort.kept[members].clip(1))[samples, joined]
        values = np.concatenate([cohort.cells[i] for i in members] if cells is None else cells)
        values = np.ascontiguousarray(values)  # batches take whole rows
        return cls(values, joined, samples, chances / chances.sum(), offsets)

    @property
    def shares(self) -> np.ndarray:
        """How often each label is drawn."""
        return np.bincount(self.codes, self.chances, self.offsets.shape[1])

    def pooled_offsets(self) -> np.ndarray:
        """Return `offsets` for gates that do not move with a population's share."""
        return np.where(self.offsets > _NEVER + 1, 0, _NEVER).astype(np.float32)

    def draw(self, size: int, rng: np.random.Generator) -> np.ndarray:
        return draw_rows(self.chances, size, rng)


def draw_rows(weights: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
    """Return sorted rows, each as often as its weight asks to within one."""
    ends = np.cumsum(weights, dtype=float)
    rows = np.searchsorted(ends, (np.arange(size) + rng.random()) * (ends[-1] / size))
    return rows.clip(max=len(weights) - 1)


@dataclass(frozen=True)
class TrainingOptions:
    """How to train.

    Attributes
    ----------
    sparsity : float
        Lasso on the first layer, as a gate uses few markers.
    jitter : ndarray of shape (n_markers,), optional
        The standard deviation of a random shift and stretch of each cell.
    shrinkage : float, optional
        Gives each sample its own shift and stretch of the gates, held to zero by this penalty.
    seek_edges : bool
        Draw more of the cells near a boundary, and weigh them down to match.
    """

    rate: float
    sparsity: float
    jitter: np.ndarray | None = None
    shrinkage: float | None = None
    seek_edges: bool = False


class Trained(NamedTuple):
    """Layers for `Network.of_layers`, and what was learnt of the inputs.

    `follow` is the share of each marker's displacement that is added. `effects` holds each
    sample's shifts, then its stretches less one.
    """

    layers: list[np.ndarray]
    follow: np.ndarray
    effects: np.ndarray

    @property
    def network(self) -> Network:
        return Network.of_layers(self.layers)

    def inputs(self, data: TrainingCells, rows: np.ndarray) -> np.ndarray:
        """Return training cells, moved to where the network has their samples' gates."""
        cells = data.cells.take(rows, axis=0)
        if data.displacements is not None:
            cells += self.follow * data.displacements.take(rows, axis=0)
        if not self.effects.any():
            return cells
        effects, d = self.effects.take(data.samples[rows], axis=0), cells.shape[1]
        return cells * (1 + effects[:, d:]) + effects[:, :d]

    def scores(self, cells: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        """Return the (n_labels, n_cells) logits of many inputs, plus their samples' offsets."""
        network, starts = self.network, range(0, len(cells), BLOCK)
        return np.hstack([network.logits(cells[i : i + BLOCK]) for i in starts]) + offsets.T


def train_network(
    data: TrainingCells,
    options: TrainingOptions,
    n_steps: int,
    seed: int,
    start: Trained | None = None,
) -> Trained:
    """Minimise the cross-entropy, from random weights or from those of `start`."""
    rng = np.random.default_rng(seed)
    model = _initialize(data, rng, start)
    network, gradients = model.network, [np.zeros_like(each) for each in model.layers]
    into, optimizers = Network.of_layers(gradients), [Soap(each) for each in model.layers]
    of_follow, of_effects = Adam(model.follow), Adam(model.effects)
    if options.jitter is not None:
        noise = rng.standard_normal((_NOISE_ROWS + _BATCH, len(options.jitter)), dtype=np.float32)
        noise *= options.jitter
    as_effects = _fit_lines(data, rng)
    batches = _draw_batches(data, model, options.seek_edges, rng)
    for step, (rows, weights) in zip(range(n_steps), batches, strict=False):
        rate = options.rate * min(1, (step + 1) / _WARM_UP) * (1 - step / n_steps)
        cells, samples = model.inputs(data, rows), data.samples[rows]
        if options.jitter is not None:
            stretch, shift = (noise[i : i + _BATCH] for i in rng.integers(_NOISE_ROWS, size=2))
            cells = cells * (1 + stretch) + shift
        offsets = data.offsets.take(samples, axis=0).T
        slopes = backpropagate(network, cells, offsets, data.codes[rows], weights, into)
        for layer, optimizer, gradient in zip(model.layers, optimizers, gradients, strict=True):
            layer -= rate * (optimizer.step(gradient) + _DECAY * layer)
        first, cut = network.weights[0], rate * options.sparsity
        first -= np.clip(first, -cut, cut)
        if data.displacements is not None:
            change = rate * of_follow.step((slopes * data.displacements[rows]).sum(axis=0))
            np.clip(model.follow - change, 0, 1, out=model.follow)
        if options.shrinkage is not None:
            is_own = (samples == np.arange(len(model.effects))[:, None]).astype(np.float32)
            gradient = is_own @ np.hstack([slopes, slopes * data.cells[rows]])
            gradient += options.shrinkage * model.effects * is_own.sum(axis=1, keepdims=True)
            model.effects[:] -= _EFFECT_RATE * rate * of_effects.step(gradient)
            model.effects[:] -= model.effects.mean(axis=0)
            if as_effects is not None and step % _ROUND == _ROUND // 2:
                _credit_displacements(model, as_effects)
    return model


def _initialize(data: TrainingCells, rng: np.random.Generator, start: Trained | None) -> Trained:
    (n_samples, n_labels), d = data.offsets.shape, data.cells.shape[1]
    effects = np.zeros((n_samples, 2 * d), np.float32)
    if start is not None:
        return Trained([each.copy() for each in start.layers], start.follow.copy(), effects)
    layers = [
        np.pad(rng.normal(scale=n_in**-0.5, size=(n_out, n_in)), ((0, 0), (0, 1)))
        for n_in, n_out in pairwise([d, *_HIDDEN, n_labels])
    ]
    return Trained([each.astype(np.float32) for each in layers], np.zeros(d, np.float32), effects)


def _fit_lines(data: TrainingCells, rng: np.random.Generator) -> np.ndarray | None:
    """Return the shift and the stretch nearest to each sample's displacements, as effects."""
    if data.displacements is None:
        return None
    rows, lines = data.draw(_LINE_CELLS * len(data.offsets), rng), []
    for own in np.split(rows, np.searchsorted(data.samples[rows], range(1, len(data.offsets)))):
        x, y = data.cells[own], data.displacements[own]
        slope = ((x - x.mean(axis=0)) * y).mean(axis=0) / (x.var(axis=0) + 1e-3)
        lines.append([y.mean(axis=0) - slope * x.mean(axis=0), slope])
    return np.array(lines) - np.mean(lines, axis=0)


def _credit_displacements(model: Trained, lines: np.ndarray) -> None:
    """Move into `follow` as much of the samples' effects as their displacements explain.

    That leaves the inputs nearly as they are and lowers the penalty, by a long and narrow valley
    that the gradient would take thousands of steps to descend.
    """
    effects = model.effects.reshape(lines.shape)
    change = (effects * lines).sum(axis=(0, 1)) / ((lines**2).sum(axis=(0, 1)) + _LEAST_EVIDENCE)
    change = np.clip(model.follow + change, 0, 1) - model.follow
    model.follow[:] += change
    effects -= change * lines


def _draw_batches(
    data: TrainingCells, model: Trained, seek_edges: bool, rng: np.random.Generator
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield rows, and the weights that keep their gradient unbiased, as `model` changes."""
    size, is_trained = _ROUND * _BATCH, False
    while True:
        if seek_edges and is_trained:
            pool, counts = np.unique(data.draw(2 * size, rng), return_counts=True)
            scores = model.scores(model.inputs(data, pool), data.offsets[data.samples[pool]])
            # Softened, since the boundary will move before the next draw.
            uncertainty = np.sqrt(
                (1 - softmax(scores / 2)[data.codes[pool], range(len(pool))]).clip(0)
            )
            favour = uncertainty / max(np.average(uncertainty, weights=counts), 1e-6) + _EASY_CELLS
            chosen = rng.permutation(draw_rows(counts * favour, size, rng))
            rows, weights = pool[chosen], ((1 + _EASY_CELLS) / favour[chosen]).astype(np.float32)
        else:
            rows, weights = rng.permutation(data.draw(size, rng)), np.ones(size, np.float32)
        yield from zip(rows.reshape(_ROUND, -1), weights.reshape(_ROUND, -1), strict=True)
        is_trained = True


def count_steps(n_cells: int, most: int) -> int:
    """Return `most` steps, or fewer where they would show each cell over and over."""
    full = 40_000  # cells from which all the steps pay
    return round(most * np.clip(n_cells / full, 0.3, 1))
