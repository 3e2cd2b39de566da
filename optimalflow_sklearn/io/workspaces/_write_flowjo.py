"""Write a FlowJo 10 workspace in which each sample has its own gates."""

import warnings
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping
from itertools import count
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote
from uuid import NAMESPACE_OID, uuid5
from xml.etree.ElementTree import Element

import pandas as pd

from ..._panel import Spillover, channels_of
from ..._runtime import list_some
from ...gates import BiexScale, GateTree, LinearScale, Scale
from .._cells import StrPath
from ..fcs import describe_fcs
from ._flowjo import flowjo_name
from ._flowjo_gates import SCALES
from ._redraw import plain_booleans
from ._sample import WorkspaceSample, clocks, members_by_path, read_all_channels
from ._write_populations import NODE, PREFIX, PopulationWriter, choose_scales
from ._xml_out import NAMESPACES, add, save_xml

_VERSIONS = {"version": "20.0", "flowJoVersion": "10.7.1"}  # whose layout this follows
_USUAL_TOP = 262144.0


class GatedFile(NamedTuple):
    """An FCS file with its gates, and optionally the name FlowJo shows and the data set."""

    path: StrPath
    tree: GateTree
    name: str | None = None
    dataset: int = 0


def write_workspace(
    wsp: StrPath,
    samples: Mapping[StrPath, GateTree] | Iterable[GatedFile | WorkspaceSample],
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
    if repeated := [path for path, uses in Counter(paths).items() if uses > 1]:
        raise ValueError(f"A workspace holds a file once, but {list_some(repeated)} came twice.")
    if Path(wsp).resolve() in paths:
        raise ValueError(f"{wsp} is one of the FCS files. Choose a name such as gates.wsp.")
    numbers = {path: number for number, path in enumerate(paths, 1)}
    root = Element("Workspace", _VERSIONS | {"curGroup": "All Samples"} | NAMESPACES)
    matrices = add(root, "Matrices")
    add(root, "Cytometers")
    listed = add(root, "Groups")
    for name, members in {"All Samples": paths, "Compensation": [], **(groups or {})}.items():
        if unknown := [path for path in members if Path(path).resolve() not in numbers]:
            raise ValueError(f"Group {name!r} has {list_some(unknown)}, which is not in samples.")
        _add_group(listed, name, [numbers[Path(path).resolve()] for path in members])
    sample_list, gate_ids = add(root, "SampleList"), count(1)
    names = [file.name or Path(file.path).name for file in files]
    for file, path, name in zip(files, paths, names, strict=True):
        own = f"{name} ({numbers[path]})" if names.count(name) > 1 else name
        try:
            _add_sample(sample_list, file._replace(path=path, name=own), numbers[path], gate_ids)
        except ValueError as error:
            raise ValueError(f"The gates of {path} cannot be written: {error}") from error
    used = sample_list.iterfind("Sample/*")
    matrices.extend({m.get("transforms:id"): m for m in used if m.tag.endswith("Matrix")}.values())
    save_xml(root, wsp)


def _as_gated_file(sample: GatedFile | WorkspaceSample) -> GatedFile:
    if isinstance(sample, WorkspaceSample):  # whose name has lost the suffix that FlowJo shows
        return GatedFile(sample.path, sample.tree, sample.name + sample.path.suffix, sample.dataset)
    return sample


def _add_group(parent: Element, name: str, numbers: list[int]) -> None:
    node = add(parent, "GroupNode", NODE | {"owningGroup": name}, name=name, count=-1)
    role = "ws.group.dlog.compensation" if name == "Compensation" else "ws.group.dlog.test"
    group = add(node, "Group", name=name, live=1, role=role, key="", synchronized=0)
    add(group, "Criteria")
    references = add(group, "SampleRefs")
    for number in numbers:
        add(references, "SampleRef", sampleID=number)
    add(group, "Keywords")


def _add_sample(parent: Element, file: GatedFile, number: int, gate_ids: Iterator[int]) -> None:
    path = Path(file.path)
    with warnings.catch_warnings(action="ignore"):  # whoever made the gates has seen them
        keywords, channels = describe_fcs(path, file.dataset)
        table = read_all_channels(path, file.tree.spillover, file.dataset)
    tree = plain_booleans(file.tree.for_table(table))
    mixed = tree.spillover["detectors"] if tree.spillover else []
    sample = add(parent, "Sample")
    location = quote("/" + path.as_posix().removeprefix("/"), "/:", errors="surrogateescape")
    add(sample, "DataSet", uri=f"file:{location}", sampleID=number)
    if tree.spillover:
        _add_matrix(sample, tree.spillover)
    members = members_by_path(tree, table)
    scales = _usual_scales(table, channels) | choose_scales(tree, table, members)
    _add_scales(add(sample, "Transformations"), scales, mixed, clocks(keywords, channels))
    listed = add(sample, "Keywords")
    keywords["FJ_FCS_VERSION"] = keywords.pop("FCS version").removeprefix("FCS")
    for name, value in (keywords | _marker_keywords(file.tree, table)).items():
        add(listed, "Keyword", name=name, value=value)
    node = add(sample, "SampleNode", NODE, name=file.name, count=len(table))
    node.set("sampleID", str(number))
    counts = {gate: int(inside.sum()) for gate, inside in members.items()}
    PopulationWriter(tree, scales, counts, gate_ids).add_children(node, ())


def _marker_keywords(tree: GateTree, table: pd.DataFrame) -> dict[str, str]:
    """Name the markers that the gates know and the file does not."""
    found = ((axis.marker, axis.find(table)) for axis in tree.axes if axis.detector)
    return {
        f"$P{table.columns.get_loc(channel.column) + 1}S": marker
        for marker, channel in found
        if channel.column == channel.detector != marker
    }


def _usual_scales(table: pd.DataFrame, channels: pd.DataFrame) -> dict[str, Scale]:
    """Return a scale for each detector, to show it on if no gate says how."""
    scales: dict[str, Scale] = {}
    tops = pd.to_numeric(channels["range"], errors="coerce")
    for channel, stated in zip(channels_of(table), tops, strict=True):
        top = table[channel.column].max() if channel.bookkeeping else stated
        top = float(top) if 1 < top < 1e12 else _USUAL_TOP
        is_linear = channel.is_scatter or channel.bookkeeping
        scales[channel.detector] = LinearScale(0, top) if is_linear else BiexScale(top, -100)
    return scales


def _add_scales(
    parent: Element, scales: dict[str, Scale], mixed: list[str], ticks: dict[str, float]
) -> None:
    tags = {kind: (tag, names) for tag, (kind, names) in SCALES.items()}
    for prefix, detectors in (("", list(scales)), (PREFIX, mixed)):
        for detector in detectors:
            tag, names = tags[type(scales[detector])]
            values = vars(scales[detector]).values()
            more = {f"transforms:{name}": v for name, v in zip(names, values, strict=False)}
            if tag == "linear":
                more["gain"] = ticks.get(detector, 1)
            elif tag != "log":
                more["transforms:length"] = 256
            if tag == "fasinh":
                more["transforms:maxRange"] = more["transforms:T"]
            element = add(parent, f"transforms:{tag}", more)
            add(element, "data-type:parameter", {"data-type:name": prefix + flowjo_name(detector)})


def _add_matrix(parent: Element, spillover: Spillover) -> None:
    names, identity = map(flowjo_name, spillover["detectors"]), uuid5(NAMESPACE_OID, str(spillover))
    marks = {"prefix": PREFIX, "suffix": "", "spectral": 0, "editable": 1, "status": "FINALIZED"}
    more = marks | {"name": f"Matrix {identity.hex[:6]}", "transforms:id": identity}
    matrix = add(parent, "transforms:spilloverMatrix", more)
    infixes = {name: {"userProvidedCompInfix": PREFIX + name} for name in names}
    parameters = add(matrix, "data-type:parameters")
    for (name, infix), values in zip(infixes.items(), spillover["values"], strict=True):
        add(parameters, "data-type:parameter", {"data-type:name": name} | infix)
        row = add(matrix, "transforms:spillover", {"data-type:parameter": name} | infix)
        for other, value in zip(infixes, values, strict=True):
            entry = {"data-type:parameter": other, "transforms:value": value}
            add(row, "transforms:coefficient", entry)
