"""A small neural network that classifies cells.

scikit-learn's MLP can neither add a fixed offset to each cell's logits nor hand back the gradient
of its inputs. The first lets one network learn from samples with different populations, and the
second lets it learn where each sample's gates lie.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np

from ..._runtime import single_blas_thread
from ...gaussian import softmax

_TRIAL_SUMS = 64  # of which about half show another order of adding
_LEAST_RUN = 64  # cells, on average: shorter runs take too long to copy


@dataclass(frozen=True)
class Network:
    """Weights (n_out, n_in) and biases (n_out, 1)."""

    weights: list[np.ndarray]
    biases: list[np.ndarray]

    @classmethod
    def of_layers(cls, layers: list[np.ndarray]) -> Self:
        """Return a view of matrices that each hold weights, and a last column of biases."""
        return cls([each[:, :-1] for each in layers], [each[:, -1:] for each in layers])

    def logits(self, cells: np.ndarray, codes: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Return (len(codes), n_cells) log-likelihoods, up to a constant for each cell.

        Pass cells in double precision, and their scores, which may still be in single, do not
        depend on their rows.
        """
        weights = [*self.weights[:-1], self.weights[-1][codes]]
        biases = [*self.biases[:-1], self.biases[-1][codes]]
        shapes = tuple(each.shape for each in weights)
        places = _alike_columns(shapes, len(cells)) if cells.dtype == float else None
        if places is None:
            return _outputs(weights, biases, cells.T)
        width, runs = places
        inputs = np.zeros((cells.shape[1], width), np.float32)
        for rows, columns in runs:
            inputs[:, columns] = cells[rows].T
        with single_blas_thread():  # and contiguous, as in the trial
            outputs = _outputs([*map(np.ascontiguousarray, weights)], biases, inputs)
        return np.concatenate([outputs[:, columns] for _, columns in runs], axis=1)


@lru_cache(maxsize=64)
@single_blas_thread()
def _alike_columns(
    shapes: tuple[tuple[int, ...], ...], n_cells: int
) -> tuple[int, list[tuple[slice, slice]]] | None:
    """Return a width, and where in it to put runs of cells, for products in single precision.

    Those take half the time, but some BLAS kernels add up in another order at the edges of their
    panels. Equal columns show where. If too few come out alike, return None.
    """
    rng, width = np.random.default_rng(0), -(-n_cells * 9 // 512) * 64 + 32
    is_alike = np.ones(width, bool)
    for n_out, n_in in shapes:
        for _ in range(-(-_TRIAL_SUMS // n_out)):
            column = rng.standard_normal((n_in, 1), np.float32)
            sums = rng.standard_normal((n_out, n_in), np.float32) @ column.repeat(width, axis=1)
            is_alike &= (sums == np.sort(sums)[:, [width // 2]]).all(axis=0)
    places = np.flatnonzero(is_alike)[:n_cells]
    starts = np.flatnonzero(np.diff(places, prepend=-2) > 1).tolist()
    if len(places) < n_cells or len(starts) > n_cells // _LEAST_RUN:
        return None
    ends = [*starts[1:], n_cells]
    return width, [
        (slice(a, b), slice(places[a], places[a] + b - a))
        for a, b in zip(starts, ends, strict=True)
    ]


def _outputs(weights: list[np.ndarray], biases: list[np.ndarray], values: np.ndarray) -> np.ndarray:
    carried = np.zeros((len(values), 1), values.dtype)
    # max(x + b, 0) is max(x, -b) + b, and carrying b to the next layer saves a pass.
    for depth, (weight, bias) in enumerate(zip(weights, biases, strict=True), start=1):
        values, carried = weight @ values, weight @ carried + bias
        if depth < len(weights):
            values.clip(-carried, np.inf, out=values)  # faster than `np.maximum`
    values += carried
    return values


def _forward(
    weights: list[np.ndarray], biases: list[np.ndarray], inputs: np.ndarray
) -> list[np.ndarray]:
    layers = [inputs]
    for depth, (weight, bias) in enumerate(zip(weights, biases, strict=True), start=1):
        values = weight @ layers[-1]
        values += bias
        layers.append(values if depth == len(weights) else values.clip(0, np.inf, out=values))
    return layers


def backpropagate(
    network: Network,
    cells: np.ndarray,
    offsets: np.ndarray,
    codes: np.ndarray,
    cell_weights: np.ndarray,
    into: Network,
) -> np.ndarray:
    """Write the gradient of the weighted cross-entropy into `into`, and return that of `cells`.

    `offsets`, of shape (n_labels, n_cells), are added to the logits.
    """
    *layers, logits = _forward(network.weights, network.biases, cells.T)
    errors = softmax(logits + offsets)
    errors[codes, np.arange(len(codes))] -= 1
    errors *= cell_weights * (np.abs(errors) > 1e-9)  # smaller products turn subnormal, and slow
    for depth in reversed(range(len(layers))):
        into.weights[depth][:] = errors @ layers[depth].T
        into.biases[depth][:, 0] = errors.sum(axis=1)
        errors = network.weights[depth].T @ errors
        if depth:
            errors *= layers[depth] > 0
    return errors.T
