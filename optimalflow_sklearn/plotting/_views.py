"""Choose the markers and the cells to plot."""

from collections.abc import Sequence
from difflib import get_close_matches
from itertools import combinations

import numpy as np

from .._data import choose_rows, order_rows, thin
from .._runtime import list_some
from ..gaussian import Mixture
from ._colors import is_noise

_MAX_CONTRASTS = 600
_BINS = 16
_MOST_SHUFFLED = 200_000  # of more cells, even steps through the rows draw as fair a picture
_LEAST_SHOWN = 15  # cells of each population, however rare


def informative_pairs(mixtures: Sequence[Mixture], n_pairs: int) -> list[tuple[int, int]]:
    """Return pairs of columns, each parting the populations that those before it do not."""
    n_markers = mixtures[0].means.shape[1]
    if n_markers == 1:
        return [(0, 0)]
    weights, gaps, spreads = _contrasts(mixtures)
    pairs = list(combinations(range(n_markers), 2))
    i, j = np.transpose(pairs)
    a, b, c = spreads[:, i, i], spreads[:, i, j], spreads[:, j, j]
    x, y = gaps[:, i], gaps[:, j]
    squared = (c * x**2 - 2 * b * x * y + a * y**2) / (a * c - b**2)  # Mahalanobis, in the plane
    parted = squared / (squared + 25)  # little is gained beyond five standard deviations
    shown, uses = np.zeros((len(weights), 1)), np.zeros(n_markers)
    chosen: list[int] = []
    for _ in range(min(n_pairs, len(pairs))):
        gains = weights @ (np.maximum(parted - shown, 0) + 0.01 * parted) / (1 + uses[i] + uses[j])
        gains[chosen] = -1
        chosen.append(best := int(gains.argmax()))
        shown = np.maximum(shown, parted[:, [best]])
        uses[list(pairs[best])] += 1
    return [pairs[best] for best in chosen]


def _contrasts(mixtures: Sequence[Mixture]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the weight, difference in mean and mean covariance of pairs of populations."""
    parts = []
    for mixture in mixtures:
        i, j = np.triu_indices(len(mixture), 1)
        shares = mixture.weights * [0.05 if is_noise(label) else 1 for label in mixture.labels]
        weights = np.sqrt(shares[i] * shares[j])
        kept = np.argsort(-weights)[: max(_MAX_CONTRASTS // len(mixtures), 1)]
        i, j = i[kept], j[kept]
        variances = mixture.means.var(axis=0) + np.einsum("kii->i", mixture.covariances)
        floor = np.diag(1e-5 * np.where(variances > 0, variances, 1))  # populations may be flat
        spreads = (mixture.covariances[i] + mixture.covariances[j]) / 2 + floor
        parts.append((weights[kept], mixture.means[i] - mixture.means[j], spreads))
    weights, gaps, spreads = map(np.concatenate, zip(*parts, strict=True))
    return weights, gaps, spreads


def revealing_pair(cells: np.ndarray, marked: np.ndarray) -> tuple[int, int]:
    """Return the pair of columns in which the marked cells overlap the others least."""
    if cells.shape[1] == 1 or marked.all():
        return 0, min(1, cells.shape[1] - 1)
    parts = [part[choose_rows(part, 3000)] for part in (cells[marked], cells[~marked])]
    low, high = np.quantile(np.vstack(parts), [0.002, 0.998], axis=0)
    width = np.where(high > low, high - low, 1) / _BINS
    binned = [np.clip((part - low) / width, 0, _BINS - 1).astype(int).T for part in parts]

    def overlap(pair: tuple[int, int]) -> float:
        a, b = (np.bincount(x[pair[0]] * _BINS + x[pair[1]], minlength=_BINS**2) for x in binned)
        return np.sqrt(a * b).sum()

    return min(combinations(range(cells.shape[1]), 2), key=overlap)


def rows_to_draw(
    cells: np.ndarray, codes: np.ndarray, size: int | None, columns: np.ndarray | None = None
) -> np.ndarray:
    """Return about `size` rows in order of their codes, with some of even the rarest code."""
    counts = np.bincount(codes)
    codes = codes.astype(np.min_scalar_type(len(counts)))
    if size is not None and len(cells) > _MOST_SHUFFLED:
        order = np.argsort(codes, stable=True)
    else:
        order = order_rows(cells, columns=columns)
        order = order[np.argsort(codes[order], stable=True)]
    share = 1 if size is None else size / len(cells)
    parts = np.split(order, counts.cumsum()[:-1])
    return np.concatenate([thin(p, max(round(share * len(p)), _LEAST_SHOWN)) for p in parts])


def find_columns(
    wanted: Sequence[str | int], markers: Sequence[str], sizes: tuple[int, ...] | None = (2,)
) -> list[int]:
    """Return the columns of markers given by name or position."""
    if isinstance(wanted, str | int) or not len(wanted) or (sizes and len(wanted) not in sizes):
        number = " or ".join(map(str, sizes or ["one", "more"]))
        raise ValueError(f"markers must be a list of {number} markers, got {wanted!r}.")
    columns = {key: i for i, name in enumerate(markers) for key in (name, i)}
    if unknown := [each for each in wanted if each not in columns]:
        nearest = get_close_matches(str(unknown[0]), markers, len(markers), cutoff=0)
        raise ValueError(f"There is no marker {unknown[0]!r}. Choose among {list_some(nearest)}.")
    return [columns[each] for each in wanted]
