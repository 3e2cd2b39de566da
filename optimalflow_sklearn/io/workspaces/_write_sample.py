"""One sample's part of a FlowJo 10 workspace, made while its cells are in memory."""

import warnings
from itertools import count
from pathlib import Path
from uuid import NAMESPACE_OID, uuid5
from xml.etree.ElementTree import Element

import pandas as pd

from ..._panel import Channel, Spillover, channels_of, flowjo_name
from ...gates import BiexScale, BooleanGate, GateTree, LinearScale, Scale, path_text
from ..fcs import describe_fcs
from ._corrections import RECORD_KEYWORD, record_gates
from ._flowjo_gates import SCALES
from ._redraw import plain_booleans
from ._sample import read_all_channels, time_steps
from ._write_populations import NODE, PREFIX, PopulationWriter, choose_scales
from ._xml_out import add, to_text

_USUAL_TOP = 262144.0


def sample_xml(
    path: Path,
    tree: GateTree,
    dataset: int = 0,
    gated: tuple[pd.DataFrame, pd.DataFrame] | None = None,
) -> str:
    """Return a sample's gates, counts, matrix, scales and keywords, for `join_samples`.

    `gated` holds the file's cells and `tree` applied to them. Without it the file is read.
    """
    with warnings.catch_warnings(action="ignore"):  # whoever made the gates has seen them
        keywords, channels = describe_fcs(path, dataset)
        table = gated[0] if gated else read_all_channels(path, tree.spillover, dataset)
    keywords["FJ_FCS_VERSION"] = keywords.pop("FCS version").removeprefix("FCS")
    keywords |= _marker_keywords(tree, table, channels)
    tree = tree.for_table(table)
    found = gated[1] if gated else tree.apply(table)
    members = {own: found[path_text(own)].to_numpy() for own in tree}
    automatic, tree = tree._automatic, plain_booleans(tree)
    helpers = [own for own in tree if own not in members]
    for own in helpers:
        if isinstance(gate := tree[own], BooleanGate):
            members[own] = gate.combine(members)

    sample = Element("Sample")
    if tree.spillover:
        _add_matrix(sample, tree.spillover)
    mixed = tree.spillover["detectors"] if tree.spillover else []
    scales = _usual_scales(table, channels) | choose_scales(tree, table, members)
    _add_scales(add(sample, "Transformations"), scales, mixed, time_steps(keywords, channels))
    listed = add(sample, "Keywords")
    node = add(sample, "SampleNode", NODE, name="", count=keywords["$TOT"])
    counts = {gate: int(inside.sum()) for gate, inside in members.items()}
    writer = PopulationWriter(tree, scales, counts, count(1))
    writer.add_children(node, ())
    if automatic is not None:
        written = {p: gate for p, gate in writer.written.items() if p in automatic or p in helpers}
        keywords[RECORD_KEYWORD] = record_gates(written)
    for name, value in keywords.items():
        add(listed, "Keyword", name=name, value=value)
    return to_text(sample)


def _marker_keywords(tree: GateTree, table: pd.DataFrame, channels: pd.DataFrame) -> dict[str, str]:
    """Name the markers that the gates know and the file does not."""
    known = {axis.find(table).detector: axis.marker for axis in tree.axes if axis.detector}
    pairs = zip(channels["column"], channels["detector"], strict=True)
    return {
        f"$P{number}S": known[detector]
        for number, (column, detector) in enumerate(pairs, 1)
        if column == detector != known.get(detector, detector)
    }


def _usual_scales(table: pd.DataFrame, channels: pd.DataFrame) -> dict[str, Scale]:
    """Return a scale for each detector, to show it on if no gate says how."""
    scales: dict[str, Scale] = {}
    columns = {channel.detector: channel.column for channel in channels_of(table)}
    described = map(Channel.parse, channels["column"], channels["detector"])
    tops = pd.to_numeric(channels["range"], errors="coerce")
    for channel, top in zip(described, tops, strict=True):
        if channel.bookkeeping and channel.detector in columns:
            top = table[columns[channel.detector]].max()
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
