"""Settings of the manual's site. It builds without a network."""

import re

from sphinx.application import Sphinx

import optimalflow_sklearn

project = "optimalflow_sklearn"
release = optimalflow_sklearn.__version__
extensions = [
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx_gallery.gen_gallery",
]
exclude_patterns = ["_templates"]
templates_path = ["_templates"]

html_theme = "furo"
html_title = f"optimalflow sklearn {release}"  # with a space, where the sidebar can break it
html_show_copyright = False

myst_enable_extensions = ["deflist", "dollarmath"]
myst_heading_anchors = 3

default_role = "py:obj"  # `name` in a docstring is code, and a link if the reference has it
autodoc_typehints = "none"  # the docstrings give the types, with their shapes
numpydoc_show_class_members = False

sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "gallery",
    "within_subsection_order": "FileNameSortKey",
    "download_all_examples": False,
    "write_computation_times": False,
    "abort_on_example_error": True,
}


def _link_within_site(app: Sphinx, page: str, source: list[str]) -> None:
    """Point links that lead out of docs/ in the repository at the site's pages of those files."""
    text = re.sub(r"\]\(\.\./examples/(\w+)\.py\)", r"](gallery/\1.rst)", source[0])
    text = text.replace("](../examples)", "](gallery/index.rst)")
    source[0] = re.sub(r"\]\(\.\./([A-Z]+\.md)", lambda found: f"]({found[1].lower()}", text)


def _skip_tuple_field(app: Sphinx, what: str, name: str, member: object, *_: object) -> bool | None:
    """Leave out a named tuple's fields, which its docstring describes."""
    return (member.__doc__ or "").startswith("Alias for field number") or None


def setup(app: Sphinx) -> None:
    app.connect("autodoc-skip-member", _skip_tuple_field)
    app.connect("source-read", _link_within_site)
