"""Sphinx settings for the manual."""

import logging

import sklearn_kbe

# In the gallery's one process, scikit-fem would otherwise log each of its thousands of solves.
logging.getLogger("skfem").setLevel(logging.WARNING)

project, release = "sklearn-kbe", sklearn_kbe.__version__
copyright = "The sklearn-kbe developers"
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.viewcode",
    "numpydoc",
    "sphinx_gallery.gen_gallery",
]
html_theme = "furo"
# So that a line of 100 characters fits.
html_theme_options = {"light_css_variables": {"code-font-size": "72%"}}
myst_heading_anchors = 3
myst_enable_extensions = ["dollarmath"]
autodoc_typehints = "none"
autodoc_default_options = {
    "members": True,
    # Members of our own base classes, and not those of scikit-learn's or Python's.
    "inherited-members": "BaseEstimator, RegressorMixin, TransformerMixin, Kernel, "
    "_SetOutputMixin, _MetadataRequester, BaseException, tuple",
    "exclude-members": "set_fit_request, set_partial_fit_request, set_predict_request, "
    "set_score_request",
}
numpydoc_show_class_members = False
sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "gallery",
    "filename_pattern": r"\.py$",
    "within_subsection_order": "FileNameSortKey",
    "capture_repr": (),
    "download_all_examples": False,
    "write_computation_times": False,
    "show_signature": False,
}
