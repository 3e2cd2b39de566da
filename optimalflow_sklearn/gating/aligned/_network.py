"""A small neural network that classifies aligned cells.

scikit-learn's MLP cannot add a fixed offset to each cell's logits, and that is what lets one
network learn from samples with different populations and proportions: each sample's log
shares are added in training, so the network learns only what the markers say, and one
centre's name for a population is not evidence against another's.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ..._saving import saved
from ...gaussian import softmax
from ..alignment import AlignedCohort, find_clashes

_HIDDEN = (64, 64)
_BATCH = 256
_STEPS = (300, 2_000)
_RATE = 6e-3
_DECAY = 0.01
_SPARSITY = 0.2  # gates use few markers
_BALANCE = 0.75  # populations are drawn by their share to this power
_NOISE_ROWS = 16_384


@saved
@dataclass(frozen=True)
class Network:
    """Weights (n_out, n_in) and biases (n_out, 1)."""

    weights: list[np.ndarray]
    biases: list[np.ndarray]

    def logits(self, cells: np.ndarray, codes: np.ndarray) -> np.ndarray:
        """Return (len(codes), n_cells) log-likelihoods, up to a constant for each cell."""
        weights = [*self.weights[:-1], self.weights[-1][codes]]
        return _forward(weights, [*self.biases[:-1], self.biases[-1][codes]], cells.T)[-1]


def _forward(
    weights: list[np.ndarray], biases: list[np.ndarray], inputs: np.ndarray
) -> list[np.ndarray]:
    layers = [inputs]
    for depth, (weight, bias) in enumerate(zip(weights, biases, strict=True), start=1):
        values = weight @ layers[-1]
        values += bias
        layers.append(values if depth == len(weights) else np.maximum(values, 0, out=values))
    return layers


def backpropagate(
    network: Network, inputs: np.ndarray, offsets: np.ndarray, codes: np.ndarray, into: Network
) -> None:
    """Write the gradient of the summed cross-entropy of (n_inputs, n_cells) into `into`."""
    *layers, logits = _forward(network.weights, network.biases, inputs)
    errors = softmax(logits + offsets)
    errors[codes, np.arange(len(codes))] -= 1
    errors[np.abs(errors) < 1e-12] = 0  # products of these would be subnormal, and slow
    for depth in reversed(range(len(layers))):
        np.matmul(errors, layers[depth].T, out=into.weights[depth])
        errors.sum(axis=1, keepdims=True, out=into.biases[depth])
        if depth:
            errors = (network.weights[depth].T @ errors) * (layers[depth] > 0)


def train_network(cohort: AlignedCohort, seed: int, effort: float = 1.0) -> Network:
    """Train by Adam on jittered cells. Every sample has the same say."""
    rng = np.random.default_rng(seed)
    cells, codes = np.concatenate(cohort.cells), np.concatenate(cohort.codes)
    samples = np.repeat(np.arange(len(cohort.cells)), [len(each) for each in cohort.cells])
    shares = cohort.shares**_BALANCE
    shares /= shares.sum(axis=1, keepdims=True)
    # A sample also teaches that its cells are none of the populations that it lacks, or names
    # that never meet could not be told apart. Possible synonyms of its own are left open.
    present = cohort.counts > 0
    is_distinct = ~(present @ find_clashes(cohort))
    lacking = is_distinct * shares.sum(axis=0) / present.sum(axis=0)
    offsets = np.log(np.where(present, shares, lacking) + 1e-12).astype(np.float32)
    chances = (shares / cohort.kept.clip(1))[samples, codes]
    n_steps = int(np.clip(effort * len(cells) / 8, _STEPS[0], effort * _STEPS[1]))
    batches = rng.choice(len(cells), (n_steps, _BATCH), p=chances / chances.sum())

    d = cells.shape[1]
    sizes = [d, *_HIDDEN, len(cohort.labels)]
    parameters, network = allocate(sizes)
    gradient, gradients = allocate(sizes)
    for weight in network.weights:
        weight[:] = rng.normal(scale=weight.shape[1] ** -0.5, size=weight.shape)
    momentum, power = np.zeros_like(parameters), np.zeros_like(parameters)
    noise = rng.standard_normal((_NOISE_ROWS + _BATCH, d), dtype=np.float32)
    noise *= cohort.grain
    for step, rows in enumerate(batches):
        stretch, shift = (noise[i : i + _BATCH] for i in rng.integers(_NOISE_ROWS, size=2))
        inputs = cells[rows] * (1 + stretch) + shift
        backpropagate(network, inputs.T, offsets[samples[rows]].T, codes[rows], gradients)
        gradient += 1e-8  # keeps an idle weight's averages from turning subnormal
        momentum += 0.1 * (gradient - momentum)
        power += 0.01 * (gradient * gradient - power)
        rate = _RATE * min(1, (step + 1) / 100) * (1 - step / n_steps)
        network.weights[0] -= np.clip(network.weights[0], -rate * _SPARSITY, rate * _SPARSITY)
        parameters -= rate * (_DECAY * parameters + momentum / (np.sqrt(power) + 1e-4))
    return network


def allocate(sizes: list[int], dtype: type = np.float32) -> tuple[np.ndarray, Network]:
    """Return one vector of zeros, and a network whose arrays are views of it."""
    shapes = [shape for n_in, n_out in pairwise(sizes) for shape in [(n_out, n_in), (n_out, 1)]]
    ends = np.cumsum([rows * columns for rows, columns in shapes])
    vector: np.ndarray = np.zeros(ends[-1], dtype)
    parts = zip(np.split(vector, ends[:-1]), shapes, strict=True)
    views = [part.reshape(shape) for part, shape in parts]
    return vector, Network(views[::2], views[1::2])
