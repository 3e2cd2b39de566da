"""The layers and the public names are what the manual says."""

import ast
import importlib
import re
from importlib.util import resolve_name
from inspect import signature
from pathlib import Path

import pytest

import optimalflow_sklearn

PACKAGE = Path(optimalflow_sklearn.__file__).parent
DOCS = Path(__file__).resolve().parents[1] / "docs"
POSITIONAL = {
    "Mixture": "weights means covariances labels",
    "similarity_distance": "a b equal_weights ground",
    "TClust": "n_clusters alpha restriction restriction_factor equal_weights assignment "
    "init n_init max_iter random_state n_jobs",
    "KBarycenter": "n_clusters alpha init n_init random_state",
    "CytometryMetaClusterer": "n_templates clustering consensus equal_weights",
    "OptimalFlowClassifier": "templates clusterer classifier method reject_below "
    "random_state n_jobs",
}


def first_column(page):
    rows = re.findall(r"^\| (`.*?) \|", (DOCS / page).read_text("utf-8"), re.MULTILINE)
    return [re.findall(r"`([\w.]+\w)/?`", row) for row in rows]


def api_names():
    return re.findall(r"^   (\w[\w.]*)$", (DOCS / "api.md").read_text("utf-8"), re.MULTILINE)


def own_imports():
    """Yield each file's folders, and the parts of each name that it imports from the package."""
    for path in PACKAGE.rglob("*.py"):
        folders = path.relative_to(PACKAGE).parts[:-1]
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level:
                relative = "." * node.level + (node.module or "")
                module = resolve_name(relative, ".".join(["_", *folders])).split(".")[1:]
                yield from ((folders, (*module, alias.name)) for alias in node.names)


def test_imports_point_down_the_layers():
    depth = {name: i for i, row in enumerate(first_column("architecture.md")) for name in row}
    assert set(depth) == {path.parent.name for path in PACKAGE.glob("*/__init__.py")}
    upward = [
        (folders, parts)
        for folders, parts in own_imports()
        if folders and depth.get(parts[0], len(depth)) < depth[folders[0]]
    ]
    assert upward == []


def test_private_modules_are_imported_only_from_within_their_package():
    reaching = [
        (folders, parts)
        for folders, parts in own_imports()
        for n, part in enumerate(parts)
        if part.startswith("_")
        and PACKAGE.joinpath(*parts[:n], f"{part}.py").is_file()
        and folders[:n] != parts[:n]
    ]
    assert reaching == []


def test_the_api_page_lists_every_public_name():
    public = set(optimalflow_sklearn.__all__)
    for path in PACKAGE.iterdir():
        if path.stem[0] != "_" and path.stem not in ("cli", "py"):
            names = importlib.import_module(f"optimalflow_sklearn.{path.stem}").__all__
            public -= {path.stem}
            public |= {f"{path.stem}.{n}" for n in names if n not in optimalflow_sklearn.__all__}
    assert sorted(api_names()) == sorted(public)


def test_every_module_of_the_api_page_loads_on_first_use():
    for name in {name.split(".")[0] for name in api_names() if "." in name}:
        assert optimalflow_sklearn.__getattr__(name).__name__ == f"optimalflow_sklearn.{name}"


@pytest.mark.parametrize("name", POSITIONAL)
def test_positional_parameters_keep_their_order(name):
    parameters = signature(getattr(optimalflow_sklearn, name)).parameters.values()
    positional = [each.name for each in parameters if each.kind is each.POSITIONAL_OR_KEYWORD]
    assert positional == POSITIONAL[name].split()
