"""Split samples, or their populations, into groups from a matrix of distances."""

import numpy as np
from scipy.cluster.hierarchy import cut_tree, linkage
from scipy.spatial.distance import squareform
from sklearn.cluster import DBSCAN
from sklearn.metrics import silhouette_score

LINKAGES = ("single", "complete", "average")
_MAX_AUTO_GROUPS = 12  # every template adds to the time that a new sample takes
MIN_SILHOUETTE = 0.25  # the customary bound below which a partition shows no structure


def group_by_linkage(distances: np.ndarray, method: str, n_groups: int | str) -> np.ndarray:
    """Cut the hierarchical tree into `n_groups`; "auto" takes the cut of best silhouette."""
    one_group = np.zeros(len(distances), dtype=int)
    if len(distances) == 1:
        return one_group
    tree = linkage(squareform(distances, checks=False), method)
    if n_groups == len(distances):
        return np.arange(len(distances))
    if n_groups != "auto":
        return cut_tree(tree, n_groups).ravel()
    best, best_score = one_group, MIN_SILHOUETTE
    sizes = np.arange(2, min(len(distances) - 1, _MAX_AUTO_GROUPS) + 1)
    for labels in cut_tree(tree, sizes).T:
        score = silhouette_score(distances, labels, metric="precomputed")
        if score > best_score:
            best, best_score = labels, score
    return best


def group_by_dbscan(distances: np.ndarray, min_size: int, eps: float | str) -> np.ndarray:
    """Return DBSCAN's groups, -1 for noise.

    With eps="auto", the radius is twice the median distance at which a sample has
    `min_size` neighbours, itself included.
    """
    if eps == "auto":
        reach = np.sort(distances, axis=1)[:, min(min_size, len(distances)) - 1]
        eps = max(2 * np.median(reach), 1e-12)
    return DBSCAN(eps, min_samples=min_size, metric="precomputed").fit_predict(distances)


def group_by_hdbscan(distances: np.ndarray, min_size: int) -> np.ndarray:
    """Return HDBSCAN's groups, -1 for noise; one group if it finds no way to split."""
    from hdbscan import HDBSCAN  # slow to import, and seldom needed

    one_group = np.zeros(len(distances), dtype=int)
    if len(distances) < 2 * min_size or not distances.any():
        return one_group
    # min_samples leaves the point itself out, unlike DBSCAN's.
    model = HDBSCAN(min_cluster_size=min_size, min_samples=min_size - 1, metric="precomputed")
    labels = model.fit_predict(distances / distances.max())
    return labels if labels.max() >= 0 else one_group


def silhouette_of_newcomer(distances: np.ndarray, labels: np.ndarray) -> float:
    """Return 1 - a / b, from a sample's mean distances to its nearest group and to the next.

    `distances` is NaN to the sample itself. As is usual, a sample alone in its group scores 0.
    With one group there is no next, and the score is the least at which "auto" would split.
    """
    if labels.max() == 0:
        return MIN_SILHOUETTE
    groups = [distances[(labels == g) & ~np.isnan(distances)] for g in range(labels.max() + 1)]
    if not all(map(len, groups)):
        return 0.0
    own, rival = sorted(group.mean() for group in groups)[:2]
    return float(1 - own / rival) if rival > 0 else 0.0


def number_groups(labels: np.ndarray, keep_noise: bool) -> np.ndarray:
    """Number groups by first appearance; noise becomes groups of one, or stays -1."""
    labels = np.where(labels < 0, -1 - np.arange(len(labels)), labels)
    numbers: dict[int, int] = {}
    for label in labels:
        if keep_noise or label >= 0:
            numbers.setdefault(label, len(numbers))
    return np.array([numbers.get(label, -1) for label in labels])
