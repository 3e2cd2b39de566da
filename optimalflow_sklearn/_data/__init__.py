"""Samples, their markers and labels, and subsamples."""

from ._labels import (
    SPLIT_NUMBERS_ADVICE,
    encode_labels,
    sort_labels,
    split_numbers,
    warn_split_numbers,
)
from ._markers import (
    Panel,
    as_table,
    check_cells,
    check_columns,
    check_magnitude,
    is_anndata,
    marker_names,
)
from ._on_disk import PAGE, CellsInMemory, CellsInParts, CellsOnDisk, DerivedCells
from ._sample_names import short_names
from ._samples import (
    NAMING_ADVICE,
    SAMPLE_LEVEL,
    Cohort,
    Sample,
    is_sample_sequence,
    like_sample,
    rows_by_sample,
    sample_codes,
)
from ._scoring import f_of_counts, mean_over_samples
from ._source import SampleSource, Step
from ._subsample import choose_rows, choose_rows_by_label, draw_evenly, hash_rows, order_rows, thin
from ._types import (
    AnnotatedTable,
    CellTable,
    GatedHandle,
    Groups,
    Labels,
    Memory,
    PerCell,
    SampleHandle,
    Samples,
    Seed,
    Table,
    Transformed,
    Weights,
)
