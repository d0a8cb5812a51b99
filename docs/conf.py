"""Sphinx settings."""

import sc_sbm

project = "sc_sbm"
author = copyright = "The sc_sbm developers"
release = sc_sbm.__version__

extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx.ext.napoleon"]
exclude_patterns = ["_build", "**/.ipynb_checkpoints"]
html_theme = "furo"
html_title = "sc_sbm"

default_role = "literal"
autodoc_typehints = "none"
autodoc_default_options = {"members": True, "member-order": "bysource"}
napoleon_google_docstring = False
napoleon_use_rtype = False
napoleon_use_ivar = True
# Results are described in prose, which the NumPy style would read as a list of types.
napoleon_custom_sections = [("Returns", "notes_style")]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
nb_execution_mode = "off"  # The tutorials are stored with their outputs.
