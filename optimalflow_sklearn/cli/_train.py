"""optimalflow train: learn a model from gated samples."""

import os
import pickle
import sys
from argparse import Namespace
from collections import Counter
from pathlib import Path

import joblib
from sklearn.base import BaseEstimator

from .._runtime import atomic_path, check_replaceable, single_blas_thread
from .._text import count, one_line
from ..io import PopulationFiles, describe_fcs, file_format, format_of
from ..study import CheckedSample, collect_warnings, gated_samples, read_sheet, real, tell_matrices
from ._console import show
from ._model import MODEL_SUFFIXES, build_model, check_templates, show_model
from ._shell import Shell, inputs_of


def run(args: Namespace) -> int:
    _check_output(args.output, [*args.inputs, *(args.workspace or ()), Path(args.compensation)])
    check_replaceable([args.output])
    model, options = build_model(args), {}
    if args.controls:
        options[f"{model.steps[-1][0]}__controls"] = read_sheet(args.controls, args.encoding)
    samples = gated_samples(inputs_of(args), shell := Shell.of(args))
    if args.compensation == "auto":
        tell_matrices(samples, shell)
    check_templates(args, len(samples))
    args.output.parent.mkdir(parents=True, exist_ok=True)
    cells = sum((Counter(sample.counts) for sample in samples), Counter[str]())
    unit = "cell" if args.tree else "labelled cell"
    size = f"{count(len(samples), 'sample')} with {count(cells.total(), unit)}"
    show(f"Training on {size}.", file=sys.stderr)
    model[-1].set_params(n_jobs=args.jobs)
    with collect_warnings() as notices, single_blas_thread():  # blocks of cells get the threads
        try:
            model.fit(samples, None, **options)
        finally:
            shell.tell((None, notice) for notice in notices)
    model[-1].set_params(n_jobs=None)  # this machine's cores are no part of the model
    _save(model, args.output)
    show_model(model, cells, _unread_channels(samples[0]))
    show(f"Saved the model as {one_line(args.output)}")
    return 0


def _save(model: BaseEstimator, path: Path) -> None:
    with atomic_path(path) as draft:
        if path.suffix.lower() in MODEL_SUFFIXES:
            draft.write_bytes(pickle.dumps(model))  # joblib opens it, but is slow to write it
        else:
            joblib.dump(model, draft)  # which compresses for a suffix such as .gz


def _unread_channels(sample: CheckedSample) -> list[list[str]]:
    """Return the name, detector and reason of the FCS channels that reading drops, such as time."""
    path = sample.path
    if isinstance(sample.source, PopulationFiles):  # the largest, as a rare one may be empty
        path = max(sample.source.files.values(), key=os.path.getsize)
    if file_format(path) != "fcs":
        return []
    part = getattr(sample.source, "part", None)
    channels = describe_fcs(path, part.dataset if part else 0)[1].query("left_out != ''")
    return channels[["column", "detector", "left_out"]].to_numpy().tolist()


def _check_output(path: Path, inputs: list[Path]) -> None:
    """Allow a new file or an earlier model, and nothing that is or looks like an input."""
    is_other = os.path.lexists(path) and real(path).suffix.lower() not in MODEL_SUFFIXES
    is_data = format_of(path) or path.suffix.lower() == ".wsp" or real(path) in map(real, inputs)
    if is_other or is_data or path.is_dir():
        raise ValueError(
            f"Will not write a model to {path}, which names a folder or another kind of file. "
            "Choose a name such as model.joblib."
        )
