"""Write a FlowJo 10 workspace in which each sample has its own gates."""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple, TypeVar
from urllib.parse import quote
from xml.etree.ElementTree import Element

from ..._runtime import list_some
from ...gates import GateTree
from .._cells import StrPath
from ._flowjo import VERSIONS
from ._sample import WorkspaceSample
from ._write_populations import NODE
from ._write_sample import sample_xml
from ._xml_out import NAMESPACES, add, as_xml_text, from_text, save_xml

_File = TypeVar("_File", bound=StrPath)


class GatedFile(NamedTuple):
    """An FCS file with its gates, and optionally the name FlowJo shows and the data set."""

    path: StrPath
    tree: GateTree
    name: str | None = None
    dataset: int = 0


def write_workspace(
    wsp: StrPath,
    samples: Mapping[_File, GateTree] | Iterable[GatedFile | WorkspaceSample],
    *,
    groups: Mapping[str, Collection[StrPath]] | None = None,
) -> None:
    """Write a FlowJo 10 workspace with each sample's own gates, compensation and scales.

    Each file is read once, to count the cells in its gates. Opening the result in FlowJo itself
    is untested.

    Parameters
    ----------
    wsp : str or path
        The ``.wsp`` file to write.
    samples : dict or list
        ``{FCS file: GateTree}``, or a list of `GatedFile` or of the samples that
        `read_workspace` returns. A tree without a matrix gets its file's own.
    groups : dict, optional
        ``{group: [FCS file, ...]}``, beside "All Samples".
    """
    if isinstance(samples, Mapping):
        samples = [GatedFile(*pair) for pair in samples.items()]
    files = [_as_gated_file(sample) for sample in samples]
    paths = [Path(file.path).resolve() for file in files]
    names = [file.name or Path(file.path).name for file in files]
    join_samples(wsp, paths, names, map(_describe, files), groups)


def join_samples(
    wsp: StrPath,
    paths: Sequence[Path],
    names: Sequence[str],
    texts: Iterable[str],
    groups: Mapping[str, Collection[StrPath]] | None = None,
) -> None:
    """Write a workspace of the files at these resolved paths, given the `sample_xml` of each."""
    if repeated := [path for path, uses in Counter(paths).items() if uses > 1]:
        raise ValueError(f"A workspace holds a file once, but {list_some(repeated)} came twice.")
    if Path(wsp).resolve() in paths:
        raise ValueError(f"{wsp} is one of the FCS files. Choose a name such as gates.wsp.")
    numbers = {path: number for number, path in enumerate(paths, 1)}
    root = Element("Workspace", VERSIONS | {"curGroup": "All Samples"} | NAMESPACES)
    matrices = add(root, "Matrices")
    add(root, "Cytometers")
    listed = add(root, "Groups")
    for name, members in {"All Samples": paths, "Compensation": [], **(groups or {})}.items():
        if unknown := [path for path in members if Path(path).resolve() not in numbers]:
            raise ValueError(f"Group {name!r} has {list_some(unknown)}, which is not in samples.")
        _add_group(listed, name, [numbers[Path(path).resolve()] for path in members])
    sample_list, last_id = add(root, "SampleList"), 0
    for text, path, name in zip(texts, paths, names, strict=True):
        own = f"{name} ({numbers[path]})" if names.count(name) > 1 else name
        last_id = _add_sample(sample_list, text, path, own, numbers[path], last_id)
    used = sample_list.iterfind("Sample/*")
    matrices.extend({m.get("transforms:id"): m for m in used if m.tag.endswith("Matrix")}.values())
    save_xml(root, wsp)


def _as_gated_file(sample: GatedFile | WorkspaceSample) -> GatedFile:
    if isinstance(sample, WorkspaceSample):  # whose name has lost the suffix that FlowJo shows
        return GatedFile(sample.path, sample.tree, sample.name + sample.path.suffix, sample.dataset)
    return sample


def _describe(file: GatedFile) -> str:
    try:
        return sample_xml(Path(file.path), file.tree, file.dataset)
    except ValueError as error:
        raise ValueError(f"The gates of {file.path} cannot be written: {error}") from error


def _add_group(parent: Element, name: str, numbers: list[int]) -> None:
    node = add(parent, "GroupNode", NODE | {"owningGroup": name}, name=name, count=-1)
    role = "ws.group.dlog.compensation" if name == "Compensation" else "ws.group.dlog.test"
    group = add(node, "Group", name=name, live=1, role=role, key="", synchronized=0)
    add(group, "Criteria")
    references = add(group, "SampleRefs")
    for number in numbers:
        add(references, "SampleRef", sampleID=number)
    add(group, "Keywords")


def _add_sample(parent: Element, text: str, path: Path, name: str, number: int, start: int) -> int:
    """Append a sample with its gates numbered after `start`, and return the last number."""
    sample = from_text(text)
    location = quote("/" + path.as_posix().removeprefix("/"), "/:", errors="surrogateescape")
    sample.insert(0, Element("DataSet", uri=f"file:{location}", sampleID=str(number)))
    sample[-1].attrib.update(name=as_xml_text(name), sampleID=str(number))
    last = start
    for gate in sample.iter("Gate"):
        for key in {"gating:id", "gating:parent_id"} & gate.attrib.keys():
            own = start + int(gate.attrib[key].removeprefix("ID"))
            gate.attrib[key], last = f"ID{own}", max(last, own)
    parent.append(sample)
    return last
