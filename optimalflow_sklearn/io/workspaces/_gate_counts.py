"""What is kept of a sample's cells while a study's populations are chosen."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from ...gates import GatePath
from ._sample import WorkspaceSample, members_by_path


@dataclass(frozen=True)
class GateCounts:
    """The combinations of gates that a sample's cells are in, and how many cells have each.

    There are few of them, so a whole study fits in memory, and any overlap can be counted exactly.
    """

    sample: WorkspaceSample
    members: dict[GatePath, np.ndarray]
    sizes: np.ndarray
    header: pd.DataFrame  # the table without its rows

    @classmethod
    def of(cls, sample: WorkspaceSample, table: pd.DataFrame) -> Self:
        """Apply a sample's gates to its cells."""
        members = members_by_path(sample.tree, table)
        codes = np.zeros(len(table), np.int64)
        for number, inside in enumerate(members.values(), 1):
            codes = codes << 1 | inside
            if number % 30 == 0:  # renumber before the bits run out
                codes = pd.factorize(codes)[0]
        _, first, sizes = np.unique(codes, return_index=True, return_counts=True)
        kinds = {path: inside[first] for path, inside in members.items()}
        return cls(sample, kinds, sizes, table.iloc[:0].copy())

    def count(self, inside: np.ndarray) -> int:
        """Return the number of cells in these combinations."""
        return int(self.sizes[inside].sum())
