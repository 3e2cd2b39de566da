"""Build a model from the options, open a saved one, and describe it."""

from argparse import Namespace
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import joblib
import pandas as pd
from sklearn.pipeline import Pipeline, make_pipeline

from .._data import Panel, short_names
from .._panel import check_compensation
from ..gating import OptimalFlowClassifier
from ..plotting import split_model
from ..preprocessing import Arcsinh, Logicle, Preprocessor
from ..templates import CytometryMetaClusterer
from ._console import count, show, show_table
from ._files import format_of

MODEL_SUFFIXES = (".joblib", ".pkl")


def build_preprocessor(args: Namespace) -> Preprocessor:
    transformer: Any
    if args.transform == "none":
        transformer = "passthrough"
    elif args.transform == "logicle":
        transformer = Logicle()
    else:
        cofactors = dict(args.cofactor or [("", "auto")])
        transformer = Arcsinh(cofactors.get("", cofactors), kind=args.transform)
    compensation = False if args.compensation == "none" else args.compensation
    check_compensation(compensation)  # before any sample is read
    if args.scheduler and compensation not in (False, "auto"):
        compensation = str(Path(args.compensation).absolute())  # workers start in other folders
    return Preprocessor(
        args.channels,
        exclude=args.exclude,
        aliases=dict(args.aliases) if args.aliases else None,
        compensation=compensation,
        transformer=transformer,
    )


def build_model(args: Namespace) -> Pipeline:
    classifier = OptimalFlowClassifier(
        templates=CytometryMetaClusterer(args.templates),
        method=args.method,
        reject_below=args.reject_below,
        random_state=args.seed,
    )
    return make_pipeline(build_preprocessor(args), classifier)


def check_templates(args: Namespace, n_samples: int) -> None:
    if args.templates != "auto" and args.templates > n_samples:
        raise ValueError(
            f"--templates {args.templates} is more than the {count(n_samples, 'sample')} to "
            "train on. Lower it, or leave it out."
        )


def load_model(path: Path) -> Any:
    """Return a fitted classifier, or a Pipeline that ends in one."""
    remedy = "Name a file that 'optimalflow train' wrote."
    if path.is_dir() or format_of(path):
        raise ValueError(f"{path} is data, not a model. {remedy}")
    with path.open("rb") as file:
        try:
            model = joblib.load(file)
            split_model(model, OptimalFlowClassifier)
        except Exception as error:  # unpickling can raise anything
            if isinstance(error, ValueError) and "newer optimalflow_sklearn" in str(error):
                raise ValueError(f"{path}: {error}") from error
            if isinstance(error, ImportError):
                raise ValueError(f"{path} needs a package that is missing: {error}.") from error
            raise ValueError(f"{path} is not a whole, trained model. {remedy}") from error
    return model


def show_model(
    model: Any, cells: Counter[str] | None = None, unread: Sequence[Sequence[str]] = ()
) -> None:
    """Print the channels, populations and groups.

    `cells` counts each label's training cells. `unread` holds the name, detector and reason of
    each channel that was dropped on reading, which the model therefore never saw.
    """
    steps, classifier = split_model(model, OptimalFlowClassifier)
    if steps and isinstance(steps[0], Preprocessor):
        _show_preprocessor(steps[0], unread)
    else:
        show_table("Channels", pd.DataFrame({"channel": Panel.of_estimator(classifier).markers}))
    groups = classifier.templates_
    present = Counter(label for mixture in groups.mixtures_ for label in set(mixture.labels))
    populations = pd.DataFrame({"population": classifier.classes_})
    populations["samples"] = [present[label] for label in classifier.classes_]
    if cells is not None:
        populations["cells"] = [cells[label] for label in classifier.classes_]
    show_table("Populations", populations)
    names = pd.Series(short_names(list(groups.samples_)))
    members = [
        (number, ", ".join(names[groups.sample_labels_ == number]))
        for number in range(len(groups.templates_))
    ]
    show_table("Groups", pd.DataFrame(members, columns=["template", "samples"]))
    show(f"Method: {classifier.method}")
    if classifier.reject_below is not None:
        show(f"Cells below a confidence of {classifier.reject_below:g} are left unassigned.")


def _show_preprocessor(preprocessor: Preprocessor, unread: Sequence[Sequence[str]]) -> None:
    table = preprocessor.channel_table()
    show_table("Channels used", table.loc[table["used"], ["channel", "detector", "transform"]])
    header = ["channel", "detector", "reason"]
    if left_out := [*unread, *table.loc[~table["used"], header].to_numpy().tolist()]:
        show_table("Channels left out", pd.DataFrame(left_out, columns=header))
    if isinstance(preprocessor.compensation_, dict):
        compensation = "a given matrix, stored in the model"
    elif preprocessor.compensation_:
        compensation = "each file's own matrix, if it has one"
    else:
        compensation = "none"
    show(f"Compensation: {compensation}\n")
