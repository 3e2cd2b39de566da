"""All the work on one sample. It may run in any worker, and returns only a small record."""

from dataclasses import astuple, dataclass
from typing import Any

from .._runtime import single_blas_thread
from ..gating import GateTreeClassifier
from ..io import file_format
from ..plotting import CLASSIFIERS, split_model
from ._gate_flat import gate_flat
from ._gate_tree import gate_tree
from ._notices import FINDING, Notice, collect_warnings
from ._outputs import digest, read_receipt, real, write_receipt
from ._task import Task


@dataclass(frozen=True)
class Gated:
    """What the cohort's files need of a sample, and whether an earlier run made it.

    `results` holds its "record" for the report, its "statistics", and for a tree its "workspace".
    """

    results: dict[str, Any]
    notices: list[Notice]
    is_reused: bool


def gate_sample(task: Task, model: Any, settings: dict[str, Any]) -> Gated:
    """Gate a sample and write its outputs, unless an earlier run has done just that.

    `settings` is JSON that differs whenever the model or an option could change the result.
    """
    sample = task.sample
    file_format(sample.path)  # says so plainly if there is no such file
    # Contents, as dates and sizes can survive a change.
    contents = task.input_digest or digest(sample.path)
    made_from = {**settings, "name": sample.name, "part": repr(sample.part), "input": contents}
    made_from["controls"] = repr(task.thresholds)
    receipt = read_receipt(task.output) or {}
    if receipt.get("made_from") == made_from and receipt.get("outputs") == _digests(task):
        return Gated(receipt["results"], [Notice(*each) for each in receipt["notices"]], True)

    steps, classifier = split_model(model, *CLASSIFIERS)
    gate = gate_tree if isinstance(classifier, GateTreeClassifier) else gate_flat
    # Blocks of cells get the threads. BLAS would keep its own spinning between small products.
    with collect_warnings() as notices, single_blas_thread():
        results = gate(task, steps, classifier)
    record = results["record"]
    notices += [Notice(text, FINDING) for text in record["warnings"]]
    record["warnings"] = [notice.text for notice in notices if not notice.is_remark]
    record["notes"] += [notice.text for notice in notices if notice.is_remark]
    receipt = {"source": str(real(sample.path)), "made_from": made_from, "results": results}
    receipt |= {"notices": list(map(astuple, notices)), "outputs": _digests(task)}
    write_receipt(task.output, receipt)
    return Gated(results, notices, False)


def _digests(task: Task) -> list[str | None]:
    return [digest(path) if path.is_file() else None for path in task.outputs]
