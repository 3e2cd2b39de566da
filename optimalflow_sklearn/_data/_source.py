"""A sample as it was given, and the one routine that loads it."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import Self

from numpy.typing import ArrayLike

from ._markers import as_table
from ._types import CellTable, GatedHandle, SampleHandle, Table

Step = Callable[[CellTable, Hashable | None], CellTable]  # of a table and its sample's name


@dataclass(frozen=True)
class SampleSource:
    """A table, or a handle that is small to send to a worker. It is a handle itself.

    `y` overrules a handle's own labels. `steps` are what transformers left to do on loading.
    """

    name: Hashable
    data: Table | SampleHandle
    y: ArrayLike | None = None
    steps: tuple[Step, ...] = ()

    @classmethod
    def of(cls, name: Hashable, sample: Table | SampleHandle, y: ArrayLike | None = None) -> Self:
        """Take over the steps of a sample that a transformer returned."""
        if isinstance(sample, SampleSource):
            return cls(name, sample.data, y, sample.steps)
        return cls(name, sample, y)

    @property
    def is_lazy(self) -> bool:
        return isinstance(self.data, SampleHandle)

    def then(self, step: Step) -> Self:
        return replace(self, steps=(*self.steps, step))

    def load(self, *, all_channels: bool = False) -> tuple[CellTable, ArrayLike | None]:
        """Return the table after all steps, and its labels or None.

        With `all_channels`, a sample with gates keeps time and the like, which they may be drawn
        on, and gives no labels of its own.
        """
        table, y = self.load_original(all_channels=all_channels)
        return self.transform(table), y

    def load_original(self, *, all_channels: bool = False) -> tuple[CellTable, ArrayLike | None]:
        """Like `load`, before any step."""
        data, y = self.data, None
        if all_channels and isinstance(data, GatedHandle) and data.tree is not None:
            data = data.load_gates(all_channels=True)[0]
        elif isinstance(data, SampleHandle):
            data, y = data.load()
        return as_table(data), y if self.y is None else self.y

    def transform(self, table: CellTable) -> CellTable:
        for step in self.steps:
            table = as_table(step(table, self.name))
        return table
