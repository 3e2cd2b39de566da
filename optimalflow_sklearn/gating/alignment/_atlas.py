"""Each group's template in the common frame."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ._frame import AlignedCohort
from ._marker_map import MarkerMap
from ._units import Units, tolerance

_RELIABLE_CELLS = 20
_FAR_MAP, _MAX_FAR_MAPS = 0.7, 6
_OVERLAP = 3.0  # Bhattacharyya distance under which two names may be one population
_BORROWED_SHARE = 1e-3
# The whole cohort's weight against a group's own, which is 1. A template leans on the cohort so
# that a small group loses nothing by being split off; a signature must tell the groups apart.
_COHORT_IN_TEMPLATE, _COHORT_IN_SIGNATURE = 3.0, 0.3
_PRIOR_CELLS = 2.5  # a handful of cells understates a spread, so add this many of usual width


@dataclass(frozen=True)
class AlignedTemplate:
    """One Gaussian for each population that a sample of the group may have.

    Attributes
    ----------
    codes : ndarray of shape (n_populations,)
        Indices in the atlas's labels.
    weights, priors : ndarray of shape (n_populations,)
        The mean share in the group, and in all the samples that have the population.
    within, between : ndarray of shape (n_populations, n_markers, n_markers)
        The covariance of the cells in a sample, and of the mean from sample to sample.
    usual_map : MarkerMap
        The mean map of the group's samples.
    bandwidth : ndarray of shape (n_markers,)
        Blurs the Gaussians, whose fine shape real populations do not have.
    weight_prior : float
        How much `weights` count, against a new sample's own proportions, while it is aligned.
    tol : float
        The step, in standard units, at which a fit stops. With 0 it takes all its steps.
    """

    codes: np.ndarray
    weights: np.ndarray
    priors: np.ndarray
    means: np.ndarray
    within: np.ndarray
    between: np.ndarray
    usual_map: MarkerMap
    bandwidth: np.ndarray
    weight_prior: float = 0.02
    tol: float = 0.0

    @property
    def covariances(self) -> np.ndarray:
        """Where a new sample's cells are expected."""
        return self.within + self.between + np.diag(self.bandwidth**2)

    def select(self, columns: np.ndarray) -> Self:
        """Return the marginal Gaussians of some markers."""
        return replace(
            self,
            means=self.means[:, columns],
            within=self.within[:, columns][:, :, columns],
            between=self.between[:, columns][:, :, columns],
            usual_map=self.usual_map.select(columns),
            bandwidth=self.bandwidth[columns],
            tol=tolerance(len(columns)),
        )


@dataclass(frozen=True)
class Atlas:
    """All that is needed to align a new sample. It holds no cells.

    Attributes
    ----------
    templates : list of AlignedTemplate
        The whole cohort weighs most in these, so that a small group does not make a
        worse template than no grouping at all.
    signatures : list of AlignedTemplate
        Each group nearly alone, which tells better which group a sample belongs to.
    far_maps : list of MarkerMap
        Maps of training samples that lie far from every usual map, and from each other.
    whole : Atlas or None
        If this atlas has only some of the markers, the one that has them all.
    """

    units: Units
    labels: np.ndarray
    templates: list[AlignedTemplate]
    signatures: list[AlignedTemplate]
    far_maps: list[MarkerMap]
    whole: "Atlas | None" = None

    @classmethod
    def of_cohort(cls, cohort: AlignedCohort, synonyms: np.ndarray | None) -> Self:
        """Build a template for each group. Given `synonyms`, it borrows all other populations."""
        groups = [cohort.groups == group for group in np.unique(cohort.groups)]
        templates = [
            _build_template(cohort, members, _COHORT_IN_TEMPLATE, synonyms) for members in groups
        ]
        signatures = [
            _build_template(cohort, members, _COHORT_IN_SIGNATURE, None) for members in groups
        ]
        return cls(
            cohort.units, cohort.labels, templates, signatures, _far_maps(cohort.maps, templates)
        )

    def select(self, columns: np.ndarray) -> Self:
        """Return an atlas that aligns only some markers, and is steered by no others."""
        if len(columns) == len(self.units.scale):
            return self
        templates = [each.select(columns) for each in self.templates]
        signatures = [each.select(columns) for each in self.signatures]
        far_maps = _far_maps([each.select(columns) for each in self.far_maps], templates)
        units = self.units.select(columns)
        return type(self)(units, self.labels, templates, signatures, far_maps, self)

    def around(self, index: int, own: MarkerMap) -> Self:
        """Return the atlas with only one template, and the far map nearest to a sample's own."""
        far_maps = sorted(self.far_maps, key=lambda each: _gap(each, own))[:1]
        templates, signatures = [self.templates[index]], [self.signatures[index]]
        return replace(self, templates=templates, signatures=signatures, far_maps=far_maps)

    @property
    def columns(self) -> np.ndarray:
        """The markers that are aligned, as columns of the whole panel."""
        columns = self.units.columns
        return np.arange(len(self.units.scale)) if columns is None else columns


def _gap(a: MarkerMap, b: MarkerMap) -> float:
    return np.abs([a.offset - b.offset, a.stretch - b.stretch]).max()


def _far_maps(maps: list[MarkerMap], templates: list[AlignedTemplate]) -> list[MarkerMap]:
    def gaps(other: MarkerMap) -> list[float]:
        return [_gap(each, other) for each in maps]

    nearest = np.min([gaps(each.usual_map) for each in templates], axis=0)
    chosen: list[MarkerMap] = []
    while nearest.max(initial=0) > _FAR_MAP and len(chosen) < _MAX_FAR_MAPS:
        chosen.append(maps[nearest.argmax()])
        nearest = np.minimum(nearest, gaps(chosen[-1]))
    return chosen


def pool_cohort(cohort: AlignedCohort) -> AlignedTemplate:
    """Return the template of all samples, whatever their groups."""
    return _build_template(cohort, np.ones(len(cohort.counts), dtype=bool), 0, None)


def _build_template(
    cohort: AlignedCohort, members: np.ndarray, cohort_weight: float, synonyms: np.ndarray | None
) -> AlignedTemplate:
    """Pool the members, whose weight is 1 in all, with the whole cohort."""
    n_holders = np.count_nonzero(cohort.counts, axis=0)
    own = cohort.counts[members].any(axis=0)
    known = own.copy()
    if synonyms is not None:
        for code in np.argsort(-n_holders, kind="stable"):
            known[code] |= not synonyms[code, known].any()
    sample_weights = members / members.sum() + cohort_weight / len(members)
    means, within, between = (part[known] for part in _pool(cohort, sample_weights))
    priors = cohort.shares.sum(axis=0) / n_holders
    priors = np.where(own, priors, np.minimum(priors, _BORROWED_SHARE))[known]
    weights = np.where(own, cohort.shares[members].mean(axis=0), _BORROWED_SHARE / 10)[known]
    maps = [cohort.maps[i] for i in np.flatnonzero(members)]
    usual = MarkerMap(*np.mean([(each.stretch, each.offset) for each in maps], axis=0))
    codes = np.flatnonzero(known)
    return AlignedTemplate(
        codes,
        weights / weights.sum(),
        priors / priors.sum(),
        means,
        within,
        between,
        usual,
        cohort.bandwidth,
        tol=tolerance(len(cohort.bandwidth)),
    )


def _pool(
    cohort: AlignedCohort, sample_weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each population's mean, and its covariance within and between samples."""
    weights = sample_weights[:, None] * cohort.kept / (cohort.kept + _RELIABLE_CELLS)
    weights /= weights.sum(axis=0)
    means = np.einsum("sk,skd->kd", weights, cohort.means)
    gaps = cohort.means - means
    within = np.einsum("sk,skij->kij", weights, cohort.covariances)
    within += (_PRIOR_CELLS / (1 + cohort.kept.sum(axis=0)))[:, None, None] * np.diag(
        cohort.bandwidth**2
    )
    return means, within, np.einsum("sk,ski,skj->kij", weights, gaps, gaps)


def find_synonyms(cohort: AlignedCohort) -> np.ndarray:
    """Mark the pairs of names that overlap and that no sample uses together.

    Those are synonyms, or a population and its subset, from people who gate differently.
    One template must not mix them.
    """
    means, within, between = _pool(cohort, np.ones(len(cohort.counts)))
    covariances = within + between + np.diag(cohort.bandwidth**2 / 2)
    volumes = np.linalg.slogdet(covariances)[1]
    present = (cohort.counts > 0).astype(int)
    synonyms = present.T @ present == 0
    for code, others in enumerate(synonyms):
        average, gaps = (covariances[code] + covariances[others]) / 2, means[others] - means[code]
        apart = (gaps * np.linalg.solve(average, gaps[:, :, None])[:, :, 0]).sum(axis=1) / 8
        unlike = np.linalg.slogdet(average)[1] / 2 - (volumes[code] + volumes[others]) / 4
        others[others.copy()] = apart + unlike < _OVERLAP
    return synonyms | (cohort.labels[:, None] == cohort.labels)
