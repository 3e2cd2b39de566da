"""One sample's part of a FlowJo 10 workspace, made while its cells are in memory."""

import warnings
from collections.abc import Hashable
from pathlib import Path
from typing import TypedDict
from xml.etree.ElementTree import Element

import numpy as np
import pandas as pd

from ....._panel import ChannelNote, Columns
from ....._runtime import redirect_warnings
from .....gates import BooleanGate, GateTree, path_text
from ....fcs import DataSet, describe_fcs, find_data_set
from ..._corrections import RECORD_KEYWORD, record_gates
from ..._redraw import plain_booleans
from ..._sample import read_all_channels, time_steps
from ..._xml_out import SAMPLE_NAME, SAMPLE_NUMBER, add, to_text
from ._lab import Lab
from ._parameters import Parameters
from ._pattern import Pattern
from ._populations import NODE, PopulationWriter
from ._shapes import flowjo_shapes

_WRITTEN = {"DataSet", "transforms:spilloverMatrix", "Transformations", "DerivedParameters"}
_WRITTEN |= {"Keywords", "SampleNode"}


class SamplePart(TypedDict):
    """Plain JSON. The XML has marks for what only the whole workspace can settle."""

    xml: str  # all that follows the matrix
    matrix: tuple[str, str] | None  # its id and its XML
    groups: list[str]  # those of the lab's that it joins
    replaces: str | None  # the id of the lab's sample that is the same file


def sample_part(
    path: Path,
    tree: GateTree,
    dataset: int = 0,
    gated: tuple[pd.DataFrame, pd.DataFrame] | None = None,
    like: tuple[Lab | None, Hashable] = (None, None),
) -> SamplePart:
    """Return a sample's gates, counts, matrix, scales and keywords, for `join_samples`.

    `gated` holds the file's cells and `tree` applied to them. Without it the file is read.
    `like` has the lab's workspaces, and names the training sample that this one is most like.
    """
    # Whoever made the gates has seen the warnings. A filter would hide those of a sample that
    # another thread is gating.
    with redirect_warnings(lambda _: None) if gated else warnings.catch_warnings(action="ignore"):
        keywords, channels = describe_fcs(path, dataset)
        table = gated[0] if gated else read_all_channels(path, tree.spillover, dataset)
    stored = find_data_set(path, dataset)
    pattern, replaces = _choose_pattern(*like, path, stored, keywords)
    keywords["FJ_FCS_VERSION"] = keywords.pop("FCS version").removeprefix("FCS")
    keywords |= _marker_keywords(tree, table, channels)
    tree = flowjo_shapes(tree.for_table(table))
    found = Columns(gated[1] if gated else tree.apply(table))
    members = {own: found[path_text(own)] for own in tree}
    automatic, tree = tree._automatic, plain_booleans(tree)
    helpers = [own for own in tree if own not in members]
    for own in helpers:
        if isinstance(gate := tree[own], BooleanGate):
            members[own] = gate.combine(members)

    sample, marks = Element("Sample"), NODE
    if pattern and pattern.is_same:  # with the keywords and the note that the lab added
        own_words = pattern.element.iterfind("Keywords/Keyword")
        keywords |= {each.get("name", ""): each.get("value", "") for each in own_words}
        keywords.pop(RECORD_KEYWORD, None)
        marks = NODE | pattern.node.attrib
    steps = time_steps(keywords, channels)
    parameters = Parameters(tree, table, stored, channels, steps, pattern)
    parameters.add_to(sample)
    if pattern and pattern.is_same:
        _keep_rest(sample, pattern.element)
    listed, node = add(sample, "Keywords"), add(sample, "SampleNode", marks)
    node.attrib.update(name=SAMPLE_NAME, count=keywords["$TOT"], sampleID=SAMPLE_NUMBER)
    counts = {gate: int(np.count_nonzero(inside)) for gate, inside in members.items()}
    writer = PopulationWriter(tree, parameters, counts, pattern)
    writer.fill(node)
    if automatic is not None:
        written = {p: gate for p, gate in writer.written.items() if p in automatic or p in helpers}
        keywords[RECORD_KEYWORD] = record_gates(written)
    for name, value in keywords.items():
        add(listed, "Keyword", name=name, value=value)
    matrix = parameters.matrix
    if pattern and pattern.is_same:
        _tell_replaced(pattern, matrix, writer.has_moved)
    return {
        "xml": "".join(to_text(each, level=3) for each in sample),
        "matrix": None if matrix is None else (matrix.get("transforms:id", ""), to_text(matrix, 3)),
        "groups": pattern.groups if pattern else [],
        "replaces": replaces,
    }


def _choose_pattern(
    lab: Lab | None, nearest: Hashable, path: Path, stored: DataSet, keywords: dict[str, str]
) -> tuple[Pattern | None, str | None]:
    if lab is None:
        return None, None
    if same := lab.of_file(path, keywords):
        own = lab.workspace
        element, groups = own.parse(same.text), own.groups.get(same.id, ())
        return Pattern(own, element, groups, is_same=True, has_groups=True), same.id
    if (found := lab.of_training(nearest, stored)) is None:
        return None, None
    return Pattern(*found, is_same=False, has_groups=found[0] is lab.workspace), None


def _keep_rest(sample: Element, lab: Element) -> None:
    """Give a sample of the lab's all that it had and that no gate of ours needs."""
    for tag, name_of in (
        ("Transformations", lambda scale: next((p.get("data-type:name") for p in scale), None)),
        ("DerivedParameters", lambda parameter: parameter.get("name")),
    ):
        ours = set(map(name_of, sample.iterfind(f"{tag}/*")))
        if rest := [each for each in lab.iterfind(f"{tag}/*") if name_of(each) not in ours]:
            listed = sample.find(tag)
            (add(sample, tag) if listed is None else listed).extend(rest)
    sample.extend(each for each in lab if each.tag not in _WRITTEN)


def _tell_replaced(pattern: Pattern, matrix: Element | None, has_moved: bool) -> None:
    """What a person made gives way only in the open."""
    if pattern.element.find(f"Keywords/Keyword[@name='{RECORD_KEYWORD}']") is not None:
        return
    old, new = (None if m is None else m.get("transforms:id") for m in (pattern.matrix, matrix))
    changed = ["gates"] * has_moved + ["spillover matrix"] * (old not in (None, new))
    if changed:
        warnings.warn(
            "Your workspace already has this sample. In the one that is written, it has the "
            f"model's {' and '.join(changed)} in place of yours. To keep yours, leave the "
            "sample out.",
            ChannelNote,  # which is no reason to flag the sample
            stacklevel=3,
        )


def _marker_keywords(tree: GateTree, table: pd.DataFrame, channels: pd.DataFrame) -> dict[str, str]:
    """Name the markers that the gates know and the file does not."""
    known = {axis.find(table).detector: axis.marker for axis in tree.axes if axis.detector}
    pairs = zip(channels["column"], channels["detector"], strict=True)
    return {
        f"$P{number}S": known[detector]
        for number, (column, detector) in enumerate(pairs, 1)
        if column == detector != known.get(detector, detector)
    }
