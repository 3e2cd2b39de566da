"""Describe a fitted model for the report's last section."""

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from .._data import Panel, short_names
from ..gating import GateTreeClassifier, OptimalFlowClassifier
from ..plotting import CLASSIFIERS, split_model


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
        "Method": getattr(classifier, "method", "a tree of gates"),
        **({"Training found": " ".join(told)} if (told := classifier.explain()) else {}),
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
        return pd.DataFrame([(a.marker, str(a.scale)) for a in axes], columns=["Marker", "Scale"])
    for step in steps:
        if hasattr(step, "channel_table"):
            return step.channel_table()
    return pd.DataFrame({"Marker": Panel.of_estimator(classifier).markers})


def _parameters(estimator: BaseEstimator) -> dict[str, str]:
    return {name: repr(value) for name, value in estimator.get_params(deep=False).items()}
