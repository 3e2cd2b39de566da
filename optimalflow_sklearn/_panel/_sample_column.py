"""The column that says which sample each cell of a concatenated table is from."""

import re
import warnings
from collections.abc import Iterable

import numpy as np
import pandas as pd

from .._runtime import list_some

# Most telling first. Not "well", which an index sort gives every cell.
_USUAL_NAMES = (
    *("sample", "sampleid", "samplename", "samplenumber", "sampleno", "sampleindex"),
    *("filename", "file", "fileid", "filenum", "filenumber", "fileno", "fileindex", "fcsfile"),
)
_UNNAMED = "unnamed"
_LEAST_GAP = 0.25  # of the widest gap between jittered codes, which are about evenly spaced
_LEAST_BAND = 10  # cells of a jittered code; fewer show no band
_MOST_IN_BATCH = 48  # samples; jitter in whole numbers spreads over hundreds
_LEAST_SAMPLE = 100  # cells a number, on average, for numbers in no order to be samples


def _key(name: object) -> str:
    return re.sub(r"[\s_.:#-]", "", str(name)).casefold()


def find_sample_column(columns: Iterable[str], given: str | None = "auto") -> str | None:
    """Return the column named `given`, or for "auto" one with a usual name, or else None."""
    columns = list(columns)
    if given is None or given in columns:
        return given
    by_key = {_key(name): name for name in reversed(columns)}
    wanted = _USUAL_NAMES if given == "auto" else [_key(given)]
    return next((by_key[key] for key in wanted if key in by_key), None)


def cell_samples(values: pd.Series, where: str) -> pd.Categorical | None:
    """Return each cell's sample as text, in order of appearance, or None if they name none."""
    codes, found = pd.factorize(values)
    is_jittered = values.dtype.kind in "iuf" and np.count_nonzero(np.diff(codes)) > len(codes) / 2
    if is_jittered and (bands := _bands(values.to_numpy(float))) is not None:
        return pd.Categorical.from_codes(bands, [str(n + 1) for n in range(bands.max() + 1)])
    if len(found) > max(len(values) / (_LEAST_SAMPLE if is_jittered else 2), _LEAST_BAND):
        warnings.warn(
            f"{where} is taken as one sample, as its column {values.name!r} has too many "
            f"values to name samples: {list_some(found, 2)}.",
            stacklevel=3,
        )
        return None
    names = np.array([*(_spell(value) or _UNNAMED for value in found), _UNNAMED], object)
    merged, distinct = pd.factorize(names)
    codes, used = pd.factorize(merged[codes])
    return pd.Categorical.from_codes(codes, distinct[used])


def _spell(value: object) -> str:
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return str(value).strip()


def _bands(values: np.ndarray) -> np.ndarray | None:
    """Number the runs of codes that were jittered for display, or return None if none were."""
    if not np.isfinite(values).all():
        return None
    levels, sizes = np.unique(values, return_counts=True)
    gaps = np.diff(levels)
    bands = np.searchsorted(levels[1:][gaps > _LEAST_GAP * gaps.max()], values, side="right")
    is_in_runs = np.count_nonzero(np.diff(bands)) == bands.max()
    # Batches of shuffled samples also come in runs, but of a few numbers that many cells share.
    are_samples = sizes.min() >= _LEAST_BAND and len(levels) <= _MOST_IN_BATCH * (bands.max() + 1)
    if are_samples or not is_in_runs or np.bincount(bands).min() < _LEAST_BAND:
        return None
    return pd.factorize(bands)[0]
