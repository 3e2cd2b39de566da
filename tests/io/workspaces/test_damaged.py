"""A damaged or hostile file gives a result, or a ValueError of one line that names it."""

import random
import re

import pytest

from optimalflow_sklearn.io import read_workspace
from optimalflow_sklearn.io.workspaces import read_gating_ml, write_gating_ml, write_workspace

LAUGHS = "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 10}">' for n in range(12))
ODD = ["", "0", "-1", "nan", "inf", "-1e308", "1e308", "1e-320", "x", "A", "early", "9" * 400]
ROUNDS = 40


@pytest.mark.parametrize("read", [read_workspace, read_gating_ml])
@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f'<!DOCTYPE a [<!ENTITY e0 "ha">{LAUGHS}]><a>&e12;</a>', "declares XML entities"),
        ('<!DOCTYPE a [<!ENTITY e SYSTEM "other.txt">]><a>&e;</a>', "declares XML entities"),
        ("<a>" * 100_000, "nest more than"),
        ("<Workspace><SampleList>", "is not a whole"),
        ('<?xml version="1.0" encoding="nope"?><a/>', "is not a whole"),
    ],
    ids=["entities", "external", "nesting", "cut short", "encoding"],
)
def test_refusals(tmp_path, read, text, message):
    (tmp_path / "bad.wsp").write_text(text)
    with pytest.raises(ValueError, match=rf"bad\.wsp .*{message}"):
        read(tmp_path / "bad.wsp")


def mutate(text, rng):
    for _ in range(rng.randint(1, 6)):
        if rng.random() < 0.7:
            start, end = rng.choice([*re.finditer(r'(?<==")[^"]*', text)]).span()
            text = text[:start] + rng.choice(ODD) + text[end:]
        else:
            start, end = rng.choice(
                [*re.finditer(r"(?s)<([\w:-]+)(?:[^>]*/>|(?=[ >]))", text)]
            ).span()
            if not text[start:end].endswith("/>"):
                end = text.find(">", text.find(f"</{text[start + 1 : end]}>", end)) + 1
            text = text[:start] + text[start:end] * rng.choice([0, 2]) + text[end:]
        if '="' not in text:
            break
    return text


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("suffix", ["wsp", "xml"])
def test_mutations(gated, tmp_path, suffix):
    path, rng = tmp_path / f"g.{suffix}", random.Random(0)
    tree = gated.tree.select(["only"])
    tree = tree.with_gates({("p",): gated.tree["early/Polygon 5"]})
    write_workspace(path, {gated.path: tree}) if suffix == "wsp" else write_gating_ml(path, tree)
    text, errors = path.read_text("utf-8"), []
    for _ in range(ROUNDS):
        path.write_text(mutate(text, rng), "utf-8")
        try:
            read_workspace(path, gated.path)[0].load() if suffix == "wsp" else read_gating_ml(path)
        except ValueError as error:
            errors.append(str(error))
    assert 0 < len(errors) < ROUNDS
    assert [error for error in errors if "\n" in error or path.name not in error] == []
