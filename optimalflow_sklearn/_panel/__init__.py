"""Channel names and spillover."""

from ._anndata import anndata_markers, table_from_anndata
from ._channels import (
    CONFIDENCE_CHANNEL,
    POPULATION_CHANNEL,
    Channel,
    ChannelNote,
    bare_detector,
    channels_of,
    flowjo_name,
    is_isotope,
    name_key,
)
from ._columns import Columns, without_attrs
from ._compensation import (
    CheckedCompensation,
    Compensation,
    NonFiniteWarning,
    Spillover,
    check_compensation,
    compensate,
    is_compensated,
    left_as_measured,
    make_spillover,
    matrix_columns,
    matrix_frame,
    record_spillover,
    unmixing_weights,
)
from ._measured import measured_values
from ._sample_column import cell_samples, find_sample_column
from ._spelling import adds_antigens, isotope_of, looks_like_antigen, marker_key, same_marker
from ._spillover_keyword import format_spillover, parse_spillover
