"""optimalflow suggest: choose which samples to gate by hand."""

import sys
from argparse import Namespace

from ..templates import suggest_samples
from ._cohort import ungated_samples
from ._console import count, one_line, show
from ._model import build_preprocessor
from ._notices import collect_warnings, show_once
from ._samples import part_name


def run(args: Namespace) -> int:
    preprocessor = build_preprocessor(args)
    samples, n_failed = ungated_samples(args)
    cohort = count(len(samples), "sample")
    if args.budget > len(samples):
        raise ValueError(f"--budget {args.budget} is more than the {cohort} read. Lower it.")
    with collect_warnings() as notices:
        ready = preprocessor.fit_transform(samples)
        names = suggest_samples(ready, args.budget, random_state=args.seed, n_jobs=args.jobs)
    show_once([(None, notice) for notice in notices], args.verbose)
    channels = one_line(", ".join(preprocessor.get_feature_names_out()))
    show(f"Of {cohort}, compared on {channels}, gate these by hand:", file=sys.stderr)
    by_name = {sample.name: sample for sample in samples}
    for sample in (by_name[str(name)] for name in names):  # alone on standard output, for scripts
        show("\t".join(map(one_line, filter(None, [sample.path, part_name(sample.source)]))))
    return 1 if n_failed else 0
