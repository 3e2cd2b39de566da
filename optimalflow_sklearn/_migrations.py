"""Convert what earlier formats hold. No other module needs to know their names."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from ._estimator import Estimator
from ._saving import Fields
from .cluster import KBarycenter, embed
from .gates import Axis, GateTree
from .gating import GateTreeClassifier, OptimalFlowClassifier
from .gating.alignment import tolerance
from .gating.tree import (
    LEVELS,
    Frame,
    GatedSample,
    Strategy,
    Template,
    TrainingPanel,
    TreeTemplates,
)
from .gaussian import Mixture
from .preprocessing import Preprocessor
from .templates import CytometryMetaClusterer

# Today's name of each record. Those with None stay dicts, for `upgrade_estimator` to take apart.
_CLASSES = {
    "Footprint": "Fingerprint",
    "Frame": None,
    "Gater": "GatingModel",
    "Habits": "Tailoring",
    "Hierarchy": None,
    "KnownMasses": "KnownClusters",
    "Norms": "ReferenceRanges",
    "Transport": "AlignedMethod",
    "TreeModel": None,
}
# Today's names of their fields.
_FIELDS = {
    "AlignedMethod": {"may_skip": "is_wide"},
    "AlignedTemplate": {"firmness": "weight_prior", "grain": "bandwidth"},
    "GatingModel": {"norms": "ranges", "race": "subsample"},
    "Plot": {"habits": "tailoring", "sketches": "histograms"},
    "Refinement": {"say": "weight"},
    "Tailoring": {"likeness": "similarity_power", "play": "valley_range"},
    "Validation": {"doubts": "uncertainties"},
}


def upgrade_record(name: str, fields: Fields) -> tuple[str | None, Fields]:
    """Return today's name and fields of a dataclass that format 1 or 2 saved."""
    today = _CLASSES.get(name, name)
    renamed = _FIELDS.get(today or "", {})
    fields = {renamed.get(key, key): value for key, value in fields.items()}
    if name == "AlignedTemplate":
        stops_early = fields.pop("may_hurry", False)
        fields["tol"] = tolerance(len(fields["bandwidth"])) if stops_early else 0.0
    return today, fields


def upgrade_estimator(model: Estimator, version: int) -> None:
    """Convert the attributes of an estimator whose records and parameters are already today's."""
    state = model.__dict__
    if "_footprints" in state:
        state["_fingerprints"] = state.pop("_footprints")
    if isinstance(model, GateTreeClassifier) and "tree_" in state:
        state["_paths"] = state["_model"]["hierarchy"]["paths"]
        state["_model"] = _pooled_tree(model, state["_model"])
        state["trees_"] = state["_model"].trees
    if version > 1:
        return
    if isinstance(model, OptimalFlowClassifier) and "_gater" in state:
        state["_model"] = state.pop("_gater")
    if isinstance(model, CytometryMetaClusterer) and "templates_" in state:
        state |= {"_fingerprints": {}, "_seed": model.random_state}
    if isinstance(model, Preprocessor) and "channels_" in state:
        state |= {"layouts_": [], "_is_format_1": True}
    if isinstance(model, KBarycenter) and "means_" in state:  # only the total scatter was kept
        n_coordinates = embed(model._centres, model._centres).shape[1]
        variance = model.inertia_ / model.kept_weights_.sum() / n_coordinates
        state |= {"_variances": np.full(n_coordinates, variance), "_axes": None}


def _pooled_tree(model: GateTreeClassifier, old: Fields) -> TreeTemplates:
    """Format 2 averaged a study into one tree. Give that to every template of one strategy."""
    checks, totals, spellings = old["frame"], old["totals"], old["spellings"]
    axes, everyone = checks["axes"], np.arange(len(totals))
    frame = Frame(axes, checks["atlas"], checks["ranges"], checks["batch"].align)
    markers = {axis: marker for marker, own in spellings.items() for axis in own}

    def rename(axis: Axis) -> Axis:
        return replace(axis, marker=markers.get(axis, axis.marker), detector=None)

    trees = {n: GateTree(dict(tree.with_axes(rename))) for n, tree in model.training_trees_.items()}
    samples = [
        GatedSample(name, 0, int(size), dict(zip(frame.markers, sums, strict=True)), tree, {})
        for (name, tree), (size, *sums) in zip(trees.items(), totals.tolist(), strict=True)
    ]
    channels = tuple(Axis(m, detector=spellings[m][-1].detector) for m in frame.markers)
    quantiles = np.array([_quantiles(mixture, axes) for mixture in model.templates_.mixtures_])
    settings: tuple[Fields, ...] = ({},) * len(samples)
    panel = TrainingPanel.of_quantiles(channels, everyone, quantiles, totals[:, 0], settings)
    clean_ups = old["hierarchy"]["clean_ups"]
    strategy = Strategy(0, everyone, old["plots"], old["ties"], spellings, frame, clean_ups)
    templates = [Template(0, everyone, old["tree"])] * len(model.templates_.templates_)
    return TreeTemplates(samples, [panel], [np.inf], [strategy], templates, axes, is_pooled=True)


def _quantiles(mixture: Mixture, axes: tuple[Axis, ...]) -> list[np.ndarray]:
    """The format kept no quantiles of the markers, so take those of the populations' Gaussians."""
    widths = np.sqrt(np.diagonal(mixture.covariances, axis1=1, axis2=2)) + 1e-6
    found = []
    for axis, means, own in zip(axes, mixture.means.T, widths.T, strict=True):
        grid = np.linspace(np.min(means - 4 * own), np.max(means + 4 * own), 2_000)
        below = ndtr((grid[:, None] - means) / own) @ mixture.weights
        found.append(axis.scale.inverse(np.interp(LEVELS, below, grid)))
    return found
