"""Threads, tasks on workers, and atomic writes."""

from ._atomic import atomic_path
from ._messages import RemedyError, list_some
from ._parallel import map_on_dask, redirect_warnings, spread, spread_lazily, uses_dask
from ._searches import warn_once
from ._threads import map_blocks, map_items, map_overlapping, single_blas_thread
