"""Notice that a table was split by cell, so that a sample is both trained on and scored."""

from collections.abc import Hashable, Sequence

from ..._data import Cohort, Panel, Sample
from ...templates import Fingerprint, warn_split
from ._sources import Source
from ._subsample import Subsample

# Each training sample's gated columns, and its fingerprint on them.
Fingerprints = dict[Hashable, tuple[list[str], Fingerprint]]


def take_fingerprints(
    cohort: Cohort, sources: Sequence[Source], subsamples: Sequence[Subsample], panel: Panel
) -> Fingerprints:
    """Return those of a stacked table's samples: a splitter cuts through no others."""
    found: Fingerprints = {}
    for source, gated in zip(sources, subsamples, strict=True):
        columns = list(gated.cells)
        if _may_be_split(cohort) and (sample := _as_sample(source, columns, panel)):
            found[source.name] = columns, Fingerprint.of_sample(sample)
    return found


def check_split(
    fingerprints: Fingerprints | None, cohort: Cohort, sources: Sequence[Source], panel: Panel
) -> None:
    """Warn of the samples that hold other cells of a training sample."""
    if not fingerprints or not _may_be_split(cohort):
        return
    names = []
    for source in (each for each in sources if each.name in fingerprints):
        columns, fingerprint = fingerprints[source.name]
        if (sample := _as_sample(source, columns, panel)) and fingerprint.is_other_part(sample):
            names.append(source.name)
    if names:
        warn_split(names)


def _may_be_split(cohort: Cohort) -> bool:
    return cohort.is_stacked and cohort.is_named


def _as_sample(source: Source, columns: list[str], panel: Panel) -> Sample | None:
    table = source.read(panel)[0]
    if not set(columns) <= set(table.columns):
        return None
    cells = Panel(panel.owner, len(columns), tuple(columns)).select(table[columns], source.name)
    return Sample(source.name, cells, None, getattr(source.data, "index", None))
