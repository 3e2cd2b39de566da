"""Split samples, or their populations, into groups from a matrix of distances."""

import numpy as np
from scipy.cluster.hierarchy import cut_tree, linkage
from scipy.spatial.distance import squareform
from sklearn.cluster import DBSCAN
from sklearn.metrics import silhouette_score

LINKAGES = ("single", "complete", "average")
_USED_BY = {
    "n_templates": LINKAGES,
    "noise": ("dbscan", "hdbscan"),
    "min_samples": ("dbscan", "hdbscan"),
    "eps": ("dbscan",),
}
_MAX_AUTO_GROUPS = 12  # every template adds to the time that a new sample takes
_MIN_SILHOUETTE = 0.25  # the customary bound below which a partition shows no structure
_AMBIGUITY_COST = 2  # halving a group then pays only from a silhouette of about 0.2


def group_samples(
    distances: np.ndarray,
    clustering: str,
    n_templates: int | str,
    min_samples: int,
    eps: float | str,
    keep_noise: bool,
) -> np.ndarray:
    """Return each sample's group, under the options of `CytometryMetaClusterer`."""
    if clustering == "dbscan":
        labels = group_by_dbscan(distances, min_samples, eps)
    elif clustering == "hdbscan":
        labels = group_by_hdbscan(distances, min_samples)
    else:
        labels = group_by_linkage(distances, clustering, n_templates)
    labels = number_groups(labels, keep_noise)
    if labels.max() < 0:
        raise ValueError(
            'Every sample is noise, and noise="drop" leaves no template. '
            'Raise eps, lower min_samples or use noise="keep".'
        )
    return labels


def unused_options(clustering: str) -> dict[str, str]:
    """Return the options that `clustering` ignores, each with the reason to give."""
    return {
        name: f"here: clustering={clustering!r} ignores {name}, which is for "
        + ", ".join(map(repr, users))
        for name, users in _USED_BY.items()
        if clustering not in users
    }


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
    best, best_score = one_group, _MIN_SILHOUETTE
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


def score_membership(distances: np.ndarray, labels: np.ndarray) -> float:
    """Return how well groups place a sample, from its distances to their members.

    That is the share of its mean distance that keeping to its nearest group removes, less a
    penalty if the next group is about as near. `distances` is NaN to the sample itself.
    """
    known = (labels >= 0) & ~np.isnan(distances)
    if labels.max() == 0 or not distances[known].any():
        return 0.0
    groups = [distances[known & (labels == group)] for group in range(labels.max() + 1)]
    if not all(map(len, groups)):  # alone in its group, where by custom the silhouette is 0
        return -_AMBIGUITY_COST * _MIN_SILHOUETTE
    own, rival = sorted(group.mean() for group in groups)[:2]
    silhouette = 1 - own / rival if rival > 0 else 0
    gain = 1 - own / distances[known].mean()
    return float(gain - _AMBIGUITY_COST * max(_MIN_SILHOUETTE - silhouette, 0))


def number_groups(labels: np.ndarray, keep_noise: bool) -> np.ndarray:
    """Number groups by first appearance; noise becomes groups of one, or stays -1."""
    labels = np.where(labels < 0, -1 - np.arange(len(labels)), labels)
    numbers: dict[int, int] = {}
    for label in labels:
        if keep_noise or label >= 0:
            numbers.setdefault(label, len(numbers))
    return np.array([numbers.get(label, -1) for label in labels])
