"""How `make docs` builds the site: these pages, and a reference from the docstrings."""

project = "jaxcredit"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme, html_title = "furo", project
default_role = "code"
myst_heading_anchors = 3
autodoc_member_order = "bysource"
autodoc_typehints = "none"
autodoc_preserve_defaults = True
napoleon_use_param = False
napoleon_custom_sections = [("Attributes", "params_style")]


def _keep_colons(app, what, name, thing, options, lines):
    """Napoleon would take what stands before a colon, in a property's first line, as its type."""
    if what == "property" and lines:
        lines[0] = lines[0].replace(":", "\N{MODIFIER LETTER COLON}")


def setup(app):
    app.connect("autodoc-process-docstring", _keep_colons, priority=100)
