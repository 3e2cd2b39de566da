"""Run a command, and turn whatever goes wrong into one line and an exit code."""

import gc
import io
import os
import sys
import warnings
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from importlib import import_module
from types import ModuleType

from .._text import explain
from ._console import show, show_error, use_plain_warnings
from ._parser import parse
from ._scheduler import use_scheduler

_MOST_TREE_HELPERS = 4  # one for each further fold; the plots of one fit keep fewer busy


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line.

    Parameters
    ----------
    argv : list of str, default=None
        The arguments; by default those of the process.

    Returns
    -------
    int
        0 if all went well, 1 if anything failed, 2 for wrong usage and 130 if interrupted.

    Examples
    --------
    >>> main(["--version"])  # doctest: +ELLIPSIS
    optimalflow ...
    0
    """
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # for names the terminal cannot spell
    try:
        args = parse(argv)
    except SystemExit as stop:
        show(end="")  # flushes the help, quietly if the pipe is closed
        return int(stop.code or 0)
    try:
        with warnings.catch_warnings(), _own_process(args) if argv is None else nullcontext():
            use_plain_warnings()
            command = _import_command(args.command, is_own_process=argv is None)
            from ._shell import expand_paths  # as heavy as a command

            expand_paths(args)
            with use_scheduler(getattr(args, "scheduler", None), args.debug):
                return command.run(args)
    except KeyboardInterrupt:
        remedy = " Run the same command to resume." if args.command == "gate" else ""
        show(f"Interrupted.{remedy}", file=sys.stderr)
        return 130
    except Exception as error:
        if args.debug:
            raise
        show_error(explain(error))
        return 1


@contextmanager
def _own_process(args: Namespace) -> Iterator[None]:
    """Shorten the start, in ways that would not suit a program that calls `main`."""
    for library in ("PYTORCH", "JAX", "TENSORFLOW", "CUPY"):  # POT loads all that are installed
        os.environ.setdefault(f"POT_BACKEND_DISABLE_{library}", "1")
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "20")  # idle threads spin for 2**20 cycles
    from joblib import cpu_count

    from .._runtime import (
        count_helpers,
        digest_ahead,
        keep_freed_memory,
        reserve_memory,
        start_helpers,
    )

    keep_freed_memory()
    n_helpers = 0
    if args.command == "gate" and not (args.jobs or args.scheduler):
        with suppress(OSError):  # only a guess: finding the samples takes the libraries
            found = (sorted(p.glob("[!.]*.*")) if p.is_dir() else [p] for p in args.inputs)
            files = [(p, p.stat().st_size) for paths in found for p in paths if p.is_file()]
            if not (n_helpers := count_helpers([size for _, size in files])):
                fcs = {path: size for path, size in files if path.suffix.lower() == ".fcs"}
                digest_ahead(fcs)
                if not any(args.output.glob("*.gated.*")):  # or the files may never be read
                    others = [size for path, size in files if path not in fcs]
                    reserve_memory(list(fcs.values()), others)
    if args.command in ("train", "evaluate") and args.tree and not (args.jobs or args.scheduler):
        n_helpers = min(cpu_count() - 1, _MOST_TREE_HELPERS)
    with start_helpers(n_helpers):
        yield


def _import_command(name: str, is_own_process: bool) -> ModuleType:
    """Import a command only when it is run, so that --help need not wait for scikit-learn."""
    was_collecting = gc.isenabled()
    gc.disable()  # imports make little garbage, and looking for it takes a fifth of their time
    try:
        if is_own_process and name in ("gate", "train", "evaluate"):
            from .._runtime import import_pot_alone

            import_pot_alone()
        return import_module(f"._{name}", __package__)
    finally:
        if is_own_process:  # the modules need never be searched, even once
            gc.freeze()
        if was_collecting:
            gc.enable()
