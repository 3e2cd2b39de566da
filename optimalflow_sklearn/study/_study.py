"""Gated samples: their results, their tables, and the files that are made of them."""

import os
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from html import escape
from pathlib import Path

import pandas as pd

from .._runtime import MOST_HELD_BYTES, count_helpers
from .._text import count
from ..gating import GateTreeResult, GatingResult
from ..report import TITLE, check_report_path
from ._gate_sample import Gated, Gater
from ._lock import writing
from ._manifest import write_manifest
from ._notices import Notice
from ._options import Outputs
from ._outputs import OutputFolder
from ._result_files import ResultFiles, claim_for, join_workspace
from ._results import Results
from ._run import Run
from ._task import Task
from ._write_sample import workspace_part

# Bytes. In a smaller file threads wait for the interpreter, and a larger keeps them busy alone.
_LEAST_OVERLAP, _MOST_OVERLAP = 8e6, 5e8


class Study(ResultFiles):
    """Samples that one model has gated, as `gate_study` returns them.

    Attributes
    ----------
    results : mapping
        Each gated sample's `GatingResult` or `GateTreeResult`, by name, with a row for every
        event. They wait in a temporary file, so memory does not grow with the study. One that was
        reused from an earlier run is gated again when it is asked for.
    failed : dict
        Why each other sample could not be gated.
    """

    def __init__(
        self,
        gater: Gater,
        tasks: list[Task],
        outputs: Outputs,
        sheet: pd.DataFrame | None,
        settings: Mapping[str, object],
        others: Sequence[Path],
        run: Run,
        note: str | None = None,
    ) -> None:
        parts = tasks, outputs, sheet, settings, others, run, note
        super().__init__(*parts, gater.is_tree, gater.lab, gater.learnt)
        self._gater, self._n_reused = gater, 0
        self._results = Results(lambda key: gater.gate(self._unchanged(key))[1], run.warn)

    @property
    def results(self) -> Mapping[Hashable, GatingResult | GateTreeResult]:
        return self._results

    def write(self, folder: str | os.PathLike[str]) -> None:
        """Write each sample's labels or gates, the tables, the report, and a tree's workspace.

        Only earlier outputs are replaced. If another file has the name, the new one is numbered.
        """
        keys = [self._unchanged(key).key for key in self._summaries]
        with writing(Path(folder), self._tell_waiting):
            self._write_again(keys, self._claim(Path(folder)))

    def _write_again(self, keys: list[Hashable], target: OutputFolder) -> None:
        for key, outcome in zip(
            keys, self._run.each(self._rewrite, keys, "Writing", jobs=1), strict=True
        ):
            if outcome.value is None:
                raise ValueError(
                    f"{key} could not be written: {outcome.error and outcome.error.text}"
                )
            self._summaries[key] = outcome.value.summary
            if self._made_from[key] != outcome.value.made_from:  # by the folder's corrections
                self._made_from[key] = outcome.value.made_from
                self._results.add(key, None)
        self._tell_other_files(target)
        self._write_files(target)

    def write_report(self, path: str | os.PathLike[str], *, title: str = TITLE) -> None:
        """Write one HTML page about the samples, which needs no other file or network."""
        check_report_path(Path(path))
        self._write_report(Path(path), title)

    def write_workspace(self, path: str | os.PathLike[str]) -> None:
        """Write the model's FlowJo workspace, or a new one, with these samples added.

        A sample that is no whole FCS file is given one beside it, ``WORKSPACE.NAME.events.fcs``.
        """
        self._need_tree("write_workspace")
        path, folder = Path(path), None
        if path.suffix.lower() != ".wsp":
            raise ValueError(f"End the workspace's name in .wsp, not {path.name!r}.")
        parts = []
        for key, summary in self._included().items():
            task, part = self._unchanged(key), summary.workspace
            if not task.whole_fcs:
                folder = folder or OutputFolder(path.parent, self._inputs)
                task = replace(
                    task, own_fcs=claim_for(folder, task, ".events.fcs", f"{path.stem}.")
                )
                part = workspace_part(task, self._results.cells(key), self._lab)
            parts.append((task, part))
        join_workspace(path, parts, self._lab)

    def __repr__(self) -> str:
        return f"<Study. {self._describe()}>"

    def _repr_html_(self) -> str:
        table = self.cohort.dropna(axis=1, how="all").set_index("sample")
        shown = [name for name in table if not name.endswith(" count") and name != "output"]
        return f"<p>{escape(self._describe())}</p>{table[shown].to_html(max_rows=30, max_cols=20)}"

    def _describe(self) -> str:
        n_flagged = sum(bool(self._record(key)["warnings"]) for key in self._summaries)
        reused = f" ({self._n_reused} reused from an earlier run)" * bool(self._n_reused)
        return (
            f"Gated {len(self._summaries)} of {count(len(self._tasks), 'sample')}{reused}: "
            f"{n_flagged} flagged, {len(self.failed)} failed."
        )

    def _gate(self, folder: Path | None) -> None:
        with writing(folder, self._tell_waiting):
            self._gate_into(None if folder is None else self._claim(folder))

    def _tell_waiting(self, why: str) -> None:
        self._run.warn(f"{why} This one waits for it.")

    def _gate_into(self, target: OutputFolder | None) -> None:
        tasks = list(self._tasks.values())
        earlier = {task.output for task in tasks if task.output and task.output.exists()}
        work = partial(self._gater.complete, keep=not self._run.in_shell)
        helpers, overlap = self._spread(tasks)
        outcomes = self._run.each(work, tasks, "Gating", helpers=helpers, overlap=overlap)
        errors, notices = [], []
        for task, outcome in zip(tasks, outcomes, strict=True):
            if outcome.error:
                self.failed[task.key] = self._run.word(outcome.error)
                errors.append((task.name, self._tell_failure(task, outcome.error, earlier)))
            elif gated := outcome.value:
                self._summaries[task.key] = gated.summary
                self._made_from[task.key] = gated.made_from
                self._results.add(task.key, gated.cells)
                self._n_reused += gated.is_reused
                notices += [(task.name, n) for n in [*outcome.warnings, *gated.summary.notices]]
        self._run.tell(errors, are_errors=True)
        self._run.tell(notices)
        if target is not None:
            self._tell_other_files(target)
            self._write_files(target)

    def _spread(self, tasks: Sequence[Task]) -> tuple[int, bool]:
        """Return the number of helpers, and whether a lone process gates two samples at a time."""
        if not self._run.is_left_to_us:
            return 0, False
        files = [task.file.path for task in tasks if task.file and task.file.path.exists()]
        sizes = [path.stat().st_size for path in files]
        most = MOST_HELD_BYTES if self._is_tree else _MOST_OVERLAP
        is_large = _LEAST_OVERLAP < max(sizes, default=0) < most
        return count_helpers(sizes), is_large and all(task.whole_fcs for task in tasks)

    def _tell_failure(self, task: Task, error: Notice, earlier: set[Path]) -> Notice:
        text = f"{task.name} was not gated: {self._run.word(error)}"
        if task.output and task.output.exists():
            state = "an earlier run" if task.output in earlier else "this failed attempt"
            text += f" {task.output.name} is from {state}."
        return Notice(text, error.kind)

    def _unchanged(self, key: Hashable) -> Task:
        """Return a sample's task, unless its cells are no longer those that were gated."""
        task = self._tasks[key]
        now = replace(task, input_digest=None).made_from()
        if not now.items() <= self._made_from[key].items():
            raise ValueError(f"{task.name!r} has changed since it was gated. Gate the study again.")
        return task

    def _rewrite(self, key: Hashable) -> Gated:
        task, known = self._tasks[key], None
        is_same = task.corrected_by().get("corrections") == self._made_from[key].get("corrections")
        if is_same and self._results.holds(key):
            known = self._summaries[key], self._results.cells(key)
        return self._gater.complete(task, False, known)

    def _draft_files(self, folder: OutputFolder, drafts: dict[Path, Path]) -> None:
        super()._draft_files(folder, drafts)
        write_manifest(folder.path, self, self._gater)
