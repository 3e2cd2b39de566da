"""optimalflow suggest: choose which samples to gate by hand."""

import sys
from argparse import Namespace

from .._text import count, one_line
from ..study import collect_warnings, ungated_samples
from ..templates import suggest_samples
from ._console import show
from ._model import build_preprocessor
from ._shell import Shell, inputs_of


def run(args: Namespace) -> int:
    preprocessor = build_preprocessor(args)
    samples, n_failed = ungated_samples(inputs_of(args), shell := Shell.of(args))
    cohort = count(len(samples), "sample")
    if args.budget > len(samples):
        raise ValueError(f"--budget {args.budget} is more than the {cohort} read. Lower it.")
    with collect_warnings() as notices:
        ready = preprocessor.fit_transform(samples)
        names = suggest_samples(ready, args.budget, random_state=args.seed, n_jobs=args.jobs)
    shell.tell((None, notice) for notice in notices)
    channels = one_line(", ".join(preprocessor.get_feature_names_out()))
    show(f"Of {cohort}, compared on {channels}, gate these by hand:", file=sys.stderr)
    by_name = {sample.name: sample for sample in samples}
    for sample in (by_name[str(name)] for name in names):  # alone on standard output, for scripts
        show("\t".join(map(one_line, filter(None, [sample.path, sample.part]))))
    return 1 if n_failed else 0
