"""Group the training samples of each panel: by their gating strategy, then into templates."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ...gates import BooleanGate, Gate, GatePath, Shape, sort_gates
from ...templates import LINKAGES, CytometryMetaClusterer, number_groups
from ._panels import TrainingPanel
from ._pruning import NEEDS_ANOTHER
from ._subsample import Subsample, commonest

_ALIKE = 4.0  # times the usual distance within a template: farther than chance takes a sample
_LEAST_DISTANCE = 0.002  # between replicates
SAME_BATCH = 0.01  # the distance of two populations that lie half of their spread apart
_TIED = 1.25  # times the distance to the nearest sample
_APART = 10.0  # above any distance within a strategy


@dataclass(frozen=True)
class Plan:
    """Samples of one panel that have the same gates on the same markers, or some of them."""

    panel: int
    samples: list[int]
    gates: dict[GatePath, Gate]  # each as one of the samples has it


def plan_strategies(
    subsamples: Sequence[Subsample], panels: Sequence[TrainingPanel], min_presence: float
) -> tuple[list[Plan], dict[GatePath, str]]:
    """Return the strategies, and why each gate of their samples that they lack is left out."""
    plans = []
    left_out: dict[GatePath, str] = {}
    for number, panel in enumerate(panels):
        groups: dict[frozenset, list[int]] = {}
        for i in sorted(panel.samples.tolist(), key=lambda i: -len(subsamples[i].tree)):
            own = frozenset((p, subsamples[i].markers(p)) for p in subsamples[i].tree)
            groups.setdefault(next((whole for whole in groups if own <= whole), own), []).append(i)
        for samples in groups.values():
            gates, reasons = _vote([subsamples[i] for i in samples], min_presence)
            plans.append(Plan(number, sorted(samples), gates))
            left_out |= reasons
    return sorted(plans, key=lambda plan: plan.samples), left_out


def _vote(
    samples: Sequence[Subsample], min_presence: float
) -> tuple[dict[GatePath, Gate], dict[GatePath, str]]:
    gates, reasons = {}, {}
    for path in samples[0].tree:
        having = [each for each in samples if path in each.tree]
        is_added = any(each.is_corrected(path) for each in having)
        if len(having) < min_presence * len(samples) and not is_added:
            reasons[path] = f"only {len(having)} of {len(samples)} samples have it"
            continue
        drawn = [e.tree[path] for e in having if not e.is_automatic(path)] or [having[0].tree[path]]
        gates[path] = commonest(drawn) if isinstance(drawn[0], BooleanGate) else drawn[0]
    sound = set(sort_gates(gates))
    reasons |= {path: NEEDS_ANOTHER for path in gates if path not in sound}
    return {path: gate for path, gate in gates.items() if path in sound}, reasons


def group_templates(
    clusterer: CytometryMetaClusterer,
    plans: Sequence[Plan],
    gating: np.ndarray,
    reading: np.ndarray,
    similarity: np.ndarray,
) -> np.ndarray:
    """Return each sample's template, given the distances of the gates, markers and populations."""
    distances = np.full(similarity.shape, _APART)
    blocks = [np.ix_(plan.samples, plan.samples) for plan in plans]
    for block in blocks:
        distances[block] = sum(d[block] / (d[block].max() or 1) for d in (similarity, gating)) / 2
    is_cut = clusterer.clustering in LINKAGES
    if is_cut and clusterer.n_templates != "auto":
        np.fill_diagonal(distances, 0)
        return clusterer._group(distances, least=len(plans))
    labels = np.zeros(len(distances), int)
    for plan, block in zip(plans, blocks, strict=True):
        own = clusterer._group(distances[block]) if len(plan.samples) > 1 else np.zeros(1, int)
        own = _merge_alike(own, reading[block]) if is_cut else own
        labels[plan.samples] = np.where(own < 0, -1, own + labels.max() + 1)
    return number_groups(labels, keep_noise=False)


def keep_groups(
    frozen: Mapping[int, int], plans: Sequence[Plan], reading: np.ndarray, similarity: np.ndarray
) -> np.ndarray:
    """Split given groups by strategy. A sample without one joins the one that reads most alike."""
    labels, n_groups = np.zeros(len(similarity), int), max(frozen.values()) + 1
    for number, plan in enumerate(plans):
        known = [i for i in plan.samples if i in frozen]
        for i in plan.samples:
            like = i if i in frozen or not known else known[reading[i, known].argmin()]
            labels[i] = number * n_groups + frozen.get(like, 0)
    return number_groups(labels, keep_noise=False)


def _merge_alike(labels: np.ndarray, distances: np.ndarray) -> np.ndarray:
    """Dissolve groups that read like another: a new sample would get one of them by chance."""
    distances = distances + np.diag(np.full(len(labels), np.inf))
    nearest, is_near = (
        distances.argmin(axis=1),
        distances.min(axis=1) < batch_radius(distances, labels),
    )
    for label, _ in Counter(labels.tolist()).most_common()[:0:-1]:
        own = labels == label
        if len(taken := labels[nearest[own & is_near & ~own[nearest]]]) * 2 >= own.sum():
            labels = np.where(own, commonest(taken.tolist()), labels)
    return labels


def batch_radius(distances: np.ndarray, labels: np.ndarray) -> float:
    """Return the distance within which two samples may be of one batch."""
    within = distances[np.triu(labels[:, None] == labels, 1)]
    return _ALIKE * max(float(np.median(within)) if len(within) else 0, _LEAST_DISTANCE)


def batch_mates(distances: Mapping[int, float], radius: float) -> list[int]:
    """Return the training samples that may be of a sample's batch, nearest first.

    Where all samples differ much, that takes being far nearer than is usual.
    """
    limit = max(min(radius, SAME_BATCH), radius / _ALIKE**2)
    return sorted((i for i in distances if distances[i] <= limit), key=distances.__getitem__)


def as_near(distances: Mapping[int, float]) -> list[int]:
    """Return the nearest samples, which chance alone may have put in their order."""
    limit = _TIED * min(distances.values(), default=0) + _LEAST_DISTANCE
    return [i for i, distance in distances.items() if distance <= limit]


def shapes_of(plan: Plan) -> list[GatePath]:
    return [path for path, gate in plan.gates.items() if isinstance(gate, Shape)]
