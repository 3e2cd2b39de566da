"""Find the FCS file of a workspace's sample, which has often been moved or renamed."""

import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from .._cells import FORMATS, StrPath
from ..fcs import describe_fcs

# Equal file names are common across plates and days; these keywords tell acquisitions apart.
_IDENTITY = ("$TOT", "$DATE", "$BTIM")


class FcsFinder:
    """Search a folder by file name, then by the name that each file records in $FIL."""

    def __init__(self, wsp: Path, folder: StrPath | None) -> None:
        self._wsp, self._use_uri = wsp, folder is None
        self._folder = wsp.parent if folder is None else Path(folder).absolute()
        if not self._folder.is_dir():
            raise FileNotFoundError(f"{folder} is not a folder. Name the one with the FCS files.")
        self._files: list[Path] | None = None
        self._keywords: dict[Path, dict[str, str]] = {}

    def find(self, sample: str, uri: str, keywords: dict[str, str]) -> Path:
        """Return the one file that fits what the workspace records of a sample."""
        parts = re.split(r"[/\\]", uri.removeprefix("file:"))
        misfits: list[Path] = []
        for candidates in self._candidates(sample, parts, keywords.get("$FIL", "").strip()):
            found = [path for path in candidates if self._fits(path, keywords)]
            misfits += [path for path in candidates if path not in found]
            for depth in range(2, len(parts) + 1):
                found = [p for p in found if list(p.parts[-depth:]) == parts[-depth:]] or found
            if len(found) == 1:
                return found[0]
            if found:
                raise ValueError(
                    f"Sample {sample!r} of {self._wsp} could be any of {list(map(str, found))}. "
                    "Name a folder that holds only one of them."
                )
        note = f" {misfits[0]} has another event count or time of acquisition." if misfits else ""
        raise FileNotFoundError(
            f"The FCS file of sample {sample!r}, {parts[-1] or sample!r}, is not in "
            f"{self._folder}.{note} Name the folder that holds it, or choose other samples."
        )

    def _candidates(self, sample: str, parts: list[str], fil: str) -> Iterator[list[Path]]:
        # A URI that names a host is not followed: opening a workspace contacts no server.
        location = re.sub(r"^/{3}(?!/)", "/", "/".join(parts))
        if self._use_uri and not location.startswith("//"):
            recorded = self._folder / re.sub(r"^/(?=[A-Za-z]:)", "", location)
            with suppress(OSError):
                yield [recorded] if recorded.is_file() else []
        if self._files is None:
            found = (p for p in self._folder.rglob("[!.]*") if p.is_file())
            self._files = sorted(p for p in found if FORMATS.get(p.suffix.lower()) == "fcs")
        for name in (parts[-1], sample, fil):
            yield [path for path in self._files if path.name.casefold() == name.casefold()]
        yield [path for path in self._files if fil and self._read(path).get("$FIL") == fil]

    def _read(self, path: Path) -> dict[str, str]:
        if path not in self._keywords:
            try:
                keywords = describe_fcs(path)[0]
            except (OSError, ValueError):  # if it is the sample's file, loading it says why
                keywords = {}
            self._keywords[path] = {key: value.strip() for key, value in keywords.items()}
        return self._keywords[path]

    def _fits(self, path: Path, keywords: dict[str, str]) -> bool:
        pairs = ((self._read(path).get(key), keywords.get(key, "").strip()) for key in _IDENTITY)
        return all(a.lstrip("0") == b.lstrip("0") for a, b in pairs if a and b)
