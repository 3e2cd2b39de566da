"""Tell the clusters of a sample that no training sample had.

A cluster is compared with the clusters of the training samples, not with the named populations:
wide ones such as debris would cover anything, and real ones have parts that no Gaussian shows.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..._runtime import kept_while_alive
from ._clusters import Clusters, standard_deviations

_MIN_SHARE, _MIN_CELLS = 0.01, 30  # of a cluster that is reported
_UNSEEN_SHARE = 0.05  # of an ordinary sample's cells, that may be unlike all of one other sample's
_MIN_KNOWN_CELLS = 12
_USUAL_DIVERGENCE = 4.0  # assumed where samples are too few to show it
_FRINGE = 0.75  # beside a novel cluster, this much of the limit is enough
_NOTICEABLE, _DIFFERENT = 0.5, 1.5  # standard deviations of the nearest population


@dataclass(frozen=True)
class KnownClusters:
    """The training samples' clusters, and how far from them a new one may be.

    Attributes
    ----------
    limit : float
        On the Kullback-Leibler divergence from the nearest known cluster.
    share_limits : ndarray of shape (n_labels,)
        On the share of the cells that lie nearest to each population.
    least_share : float
        Fewer novel cells than this may be ordinary ones that the training samples happen to lack.
    """

    means: np.ndarray
    covariances: np.ndarray
    limit: float
    share_limits: np.ndarray
    least_share: float = 0.0

    @classmethod
    def of_samples(cls, samples: Sequence[Clusters], largest_shares: np.ndarray) -> Self:
        kept = [each.counts >= min(_MIN_KNOWN_CELLS, each.counts.max()) for each in samples]
        owners = np.repeat(np.arange(len(samples)), [rows.sum() for rows in kept])
        means = np.concatenate([each.means[rows] for each, rows in zip(samples, kept, strict=True)])
        covariances = np.concatenate(
            [each.covariances[rows] for each, rows in zip(samples, kept, strict=True)]
        )
        usual = _USUAL_DIVERGENCE
        if len(samples) > 2:
            # Each sample's strangest cluster, as the other samples see it.
            divergences = _divergences(means, covariances, means, covariances)
            nearest = np.where(owners[:, None] == owners, np.inf, divergences).min(axis=1)
            nearest *= np.concatenate(
                [_is_large(e)[rows] for e, rows in zip(samples, kept, strict=True)]
            )
            usual = float(np.median([nearest[owners == i].max() for i in range(len(samples))]))
        # Twice the usual, within bounds that grow with the markers, as chance divergence does.
        d = means.shape[1]
        limit = max(usual + min(usual + 0.5, 2 + 0.3 * d), 0.8 * d)
        # One or two samples show few of the ordinary clusters, and little of how shares vary.
        allowance = 1 + 1.5 / len(samples) ** 2
        # A wide population, such as the ungated cells, has clusters that lie nearest to others.
        largest = largest_shares.copy()
        for each in samples:
            codes = each.placement.template.codes[each.nearest_populations()]
            np.maximum(largest, np.bincount(codes, each.shares, len(largest)), out=largest)
        share_limits, least_share = 3 * largest + 0.1 * allowance, _UNSEEN_SHARE / len(samples) ** 2
        return cls(means, covariances, limit * allowance, share_limits, least_share)

    def review(
        self, clusters: Clusters, labels: np.ndarray, markers: Sequence[str]
    ) -> tuple[list[str], np.ndarray]:
        """Return a warning if some clusters are novel, and which clusters those are."""
        template, rows = clusters.placement.template, clusters.nearest_populations()
        divergence = _divergences(
            clusters.means, clusters.covariances, self.means, self.covariances
        )
        strangeness = divergence.min(axis=1) / self.limit * _is_large(clusters)
        novel = np.isin(rows, rows[strangeness > 1]) & (strangeness > _FRINGE)
        # A tumour can look almost normal, and then gives itself away by its size.
        swollen = np.bincount(rows, clusters.shares)[rows] > self.share_limits[template.codes[rows]]
        swollen &= (
            clusters.placement.fit.weights[rows] > self.share_limits[template.codes[rows]] / 2
        )
        novel |= swollen & _is_large(clusters)
        if not novel.any():
            return [], novel
        parts = []
        for row in np.unique(rows[novel]):
            chosen = novel & (rows == row)
            centre = np.average(clusters.means[chosen], axis=0, weights=clusters.counts[chosen])
            gaps = (centre - template.means[row]) / standard_deviations(template.covariances)[row]
            share, name = clusters.shares[chosen].sum(), str(labels[template.codes[row]])
            text = f"{share:.1%} are nearest to {name!r}"
            if not swollen[chosen].any() or np.abs(gaps).max() > _NOTICEABLE:
                text += f" but {_contrast(gaps, markers)}"
            parts.append(
                (share, text + ", and far more than in training" * int(swollen[chosen].any()))
            )
        details = "; ".join(text for _, text in sorted(parts, reverse=True))
        return [
            f"About {clusters.shares[novel].sum():.1%} of the cells fit no known population, in "
            f"place or in size, so check their labels: {details}."
        ], novel


def _is_large(clusters: Clusters) -> np.ndarray:
    return (clusters.shares >= _MIN_SHARE) & (clusters.counts >= _MIN_CELLS)


def _divergences(
    means: np.ndarray, covariances: np.ndarray, known_means: np.ndarray, known: np.ndarray
) -> np.ndarray:
    """Return KL(cluster || known cluster), of shape (n_clusters, n_known)."""
    precisions, known_volumes = _invert(known)
    pulls = (precisions @ known_means[:, :, None])[:, :, 0]
    squares = covariances + means[:, :, None] * means[:, None, :]
    quadratic = squares.reshape(len(means), -1) @ precisions.reshape(len(known), -1).T
    quadratic += (pulls * known_means).sum(axis=1) - 2 * means @ pulls.T
    volumes = known_volumes - np.linalg.slogdet(covariances)[1][:, None]
    return (quadratic + volumes - means.shape[1]) / 2


@kept_while_alive
def _invert(covariances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return np.linalg.inv(covariances), np.linalg.slogdet(covariances)[1]


def _contrast(gaps: np.ndarray, markers: Sequence[str]) -> str:
    n_different = np.clip(np.sum(np.abs(gaps) > _DIFFERENT), 1, 4)
    order = np.argsort(-np.abs(gaps))[:n_different].tolist()
    return ", ".join(f"{'higher' if gaps[i] > 0 else 'lower'} in {markers[i]!r}" for i in order)
