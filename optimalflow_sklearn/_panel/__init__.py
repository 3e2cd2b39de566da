"""Channel names and spillover."""

from ._channels import (
    CONFIDENCE_CHANNEL,
    POPULATION_CHANNEL,
    Channel,
    bare_detector,
    channels_of,
    is_isotope,
    name_key,
)
from ._compensation import (
    Spillover,
    check_compensation,
    compensate,
    is_compensated,
    is_identity,
    make_spillover,
    matrix_columns,
)
