"""Sphinx settings for the manual."""

import sklearn_kbe

project, release = "sklearn-kbe", sklearn_kbe.__version__
copyright = "The sklearn-kbe developers"
extensions = ["myst_parser", "sphinx.ext.autodoc", "numpydoc"]
html_theme = "furo"
myst_heading_anchors = 3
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
