"""All the work on one sample. It may run in any worker, and returns only a small record."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..gating import OptimalFlowClassifier
from ..io import SampleFile, file_format, write_fcs, write_labels
from ..plotting import preprocess, split_model
from ..report import sample_record
from ._console import collect_warnings
from ._outputs import digest, read_receipt, real, write_receipt


@dataclass(frozen=True)
class Task:
    """A sample, and the absolute path of its output."""

    sample: SampleFile
    output: Path

    @property
    def name(self) -> str:
        return self.sample.name


def gate_sample(task: Task, model: Any, settings: dict[str, Any]) -> tuple[dict[str, Any], bool]:
    """Return a sample's report record, and whether an earlier run's was reused.

    `settings` is JSON that differs whenever the model or an option could change the result.
    """
    sample, output = task.sample, task.output
    is_fcs = file_format(sample.path) == "fcs"
    # Contents, as dates and sizes can survive a change.
    made_from = {**settings, "name": sample.name, "input": digest(sample.path)}
    receipt = read_receipt(output) or {}
    is_current = receipt.get("made_from") == made_from and output.is_file()
    if is_current and receipt.get("output") == digest(output):
        return receipt["record"], True

    steps, classifier = split_model(model, OptimalFlowClassifier)
    with collect_warnings() as notes:
        table = sample.load()[0]
        cells = preprocess(steps, classifier, sample.name, table)
        result = classifier.gate({sample.name: cells})[sample.name]
    with collect_warnings():  # a glyph that the font lacks is no reason to flag a sample
        record = sample_record(sample.name, cells, result, classifier)
    record["warnings"] = [*notes, *record["warnings"]]
    if output.suffix == ".fcs":
        original, names = sample.path if is_fcs else table, list(result.proportions.index)
        write_fcs(output, original, result.labels, result.confidence, populations=names)
    else:
        write_labels(output, result.labels, result.confidence)
    receipt = {"source": str(real(sample.path)), "made_from": made_from, "record": record}
    write_receipt(output, receipt | {"output": digest(output)})
    return record, False
