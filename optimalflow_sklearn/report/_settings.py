"""Describe a fitted model for the report's last section."""

from dataclasses import fields, is_dataclass

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from .._data import Panel, short_names
from ..gates import Scale
from ..gating import GateTreeClassifier, OptimalFlowClassifier
from ..plotting import CLASSIFIERS, split_model

_METHODS = {
    "transport": "each sample is matched to a template, and a classifier labels its cells",
    "qda_template": "each cell gets the template's likeliest population",
    "qda_nearest": "each cell gets the likeliest population of the most similar training sample",
    "classifier_nearest": "a classifier learns from the most similar training sample",
    "label_transfer": "clusters of cells are named after the template's populations",
    "hungarian": "clusters of cells are matched one to one with the template's populations",
    "edge_cover": "clusters are matched with the template's populations, and may split or merge",
}


def describe_method(classifier: OptimalFlowClassifier | GateTreeClassifier) -> str:
    if isinstance(classifier, GateTreeClassifier):
        return "a tree of gates (your gating strategy, drawn on each sample)"
    return f"{classifier.method} ({_METHODS[classifier.method]})"


def model_settings(model: BaseEstimator) -> dict[str, object]:
    """Return the channels, templates and parameters of a model, as `write_page` takes them."""
    steps, classifier = split_model(model, *CLASSIFIERS)
    groups = classifier.templates_
    names = np.array(short_names(groups.samples_), dtype=object)
    templates = [
        {
            "Template": number,
            "Populations": len(set(template.labels)),
            "Training samples": list(names[groups.sample_labels_ == number]),
        }
        for number, template in enumerate(groups.templates_)
    ]
    return {
        "Method": describe_method(classifier),
        **({"Learnt in training": " ".join(told)} if (told := classifier.explain()) else {}),
        "Training samples": len(groups.samples_),
        "Preprocessing": [type(step).__name__ for step in steps] or "none: values used as given",
        "Channels": _channels(steps, classifier),
        "Templates": templates,
        **{f"{type(step).__name__} parameters": _parameters(step) for step in steps},
        "Classifier parameters": _parameters(classifier),
    }


def _channels(
    steps: list[BaseEstimator], classifier: OptimalFlowClassifier | GateTreeClassifier
) -> pd.DataFrame:
    if isinstance(classifier, GateTreeClassifier):
        axes = classifier.tree_.axes
        return pd.DataFrame(
            [(a.marker, _describe_scale(a.scale)) for a in axes], columns=["Marker", "Scale"]
        )
    for step in steps:
        if hasattr(step, "channel_table"):
            return step.channel_table()
    return pd.DataFrame({"Marker": Panel.of_estimator(classifier).markers})


def _describe_scale(scale: Scale) -> str:
    kind = type(scale).__name__.removesuffix("Scale").lower()
    names: list[str] = [field.name for field in fields(scale)] if is_dataclass(scale) else []
    settings = ", ".join(f"{name} {getattr(scale, name):.6g}" for name in names)
    return f"{'biexponential' if kind == 'biex' else kind} ({settings})"


def _parameters(estimator: BaseEstimator) -> dict[str, str]:
    return {name: repr(value) for name, value in estimator.get_params(deep=False).items()}
