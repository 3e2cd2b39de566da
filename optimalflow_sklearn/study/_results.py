"""Each sample's result for every cell, kept on disk until it is asked for."""

import os
import pickle
import weakref
from collections.abc import Callable, Hashable, Iterator, Mapping
from functools import cached_property
from tempfile import TemporaryFile
from threading import Lock
from typing import IO

from .._runtime import list_some
from ..gating import GateTreeResult, GatingResult
from ._gated import CellResults


class Results(Mapping[Hashable, GatingResult | GateTreeResult]):
    """`gate` makes again the result of a sample whose cells were not kept."""

    def __init__(self, gate: Callable[[Hashable], CellResults]) -> None:
        self._gate, self._lock = gate, Lock()
        self._places: dict[Hashable, int | None] = {}

    def add(self, key: Hashable, cells: CellResults | None) -> None:
        self._places[key] = None
        if cells is not None:
            with self._lock:
                self._places[key] = self._file.seek(0, os.SEEK_END)
                pickle.dump(cells, self._file, pickle.HIGHEST_PROTOCOL)

    def holds(self, key: Hashable) -> bool:
        return self._places[key] is not None

    def cells(self, key: Hashable) -> CellResults:
        if (place := self._places[key]) is None:
            self.add(key, cells := self._gate(key))
            return cells
        with self._lock:
            self._file.seek(place)
            return pickle.load(self._file)

    def __getitem__(self, key: Hashable) -> GatingResult | GateTreeResult:
        return self.cells(key).for_all_events()

    def __contains__(self, key: object) -> bool:
        return key in self._places

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._places)

    def __len__(self) -> int:
        return len(self._places)

    def __repr__(self) -> str:
        return f"<results of {list_some(self)}>"

    @cached_property
    def _file(self) -> IO[bytes]:
        """It has no name, so no one else can read it, and no crash can leave it behind."""
        file = TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, file.close)
        return file
