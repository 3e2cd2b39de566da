"""Threads, tasks on workers, atomic writes and temporary files."""

from ._atomic import atomic_path, check_replaceable, is_disk_full, replace_together
from ._digests import digest, digest_ahead
from ._helpers import (
    MOST_WORKERS,
    count_helpers,
    count_started,
    import_pot_alone,
    share_if_started,
    share_lazily,
    start_helpers,
)
from ._mapped import MappedCells, release_pages, take_rows
from ._memo import kept_while_alive
from ._memory import MOST_HELD_BYTES, keep_freed_memory, large_array, reserve_memory
from ._messages import RemedyError, list_some
from ._parallel import map_on_dask, redirect_warnings, spread, spread_lazily, uses_dask
from ._scratch import ScratchFile
from ._searches import warn_once
from ._threads import map_blocks, map_items, map_overlapping, single_blas_thread
