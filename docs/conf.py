"""Sphinx settings. The build needs no network."""

import re

import skmeb

project = "skmeb"
release = skmeb.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "numpydoc"]
exclude_patterns = ["_build"]
myst_heading_anchors = 2
html_theme_options = {"page_width": "1100px"}

autodoc_typehints = "none"
# Parameters and metadata routing work as in every estimator, and scikit-learn documents them.
autodoc_default_options = {
    "members": True,
    "inherited-members": "BaseEstimator,_MetadataRequester,BaseException",
    "exclude-members": ",".join(
        f"set_{method}_request" for method in ("fit", "predict", "score", "decision_function")
    ),
}
numpydoc_show_class_members = False


def plain_references(app, what, name, obj, options, lines):
    """Turn into text what would be a broken link.

    A fitted attribute in an array's shape ends in "_", which reStructuredText reads as a link,
    and the inherited `score` methods point into scikit-learn's own manual.
    """
    for i, line in enumerate(lines):
        line = re.sub(r":ref:`([^`<]+?)\s*(<[^`]+>)?`", r"\1", line)
        lines[i] = re.sub(r"(?<=\w)_(?=[,)])", r"\\_", line) if " of shape " in line else line


def setup(app):
    app.connect("autodoc-process-docstring", plain_references)
