"""Sphinx's settings for the manual's site. `scripts/docs` builds it."""

from docutils import nodes
from docutils.utils.math.latex2mathml import tex2mathml

import hornopt

project, release = "hornopt", hornopt.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme, html_title = "furo", f"hornopt {release}"
html_show_copyright = False

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

default_role = "code"
autodoc_default_options = {"members": True}
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # the docstrings say in words what each argument takes
napoleon_use_param = napoleon_use_rtype = False
napoleon_use_ivar = True

# Browsers typeset MathML themselves, so the site needs no network.
html_math_renderer = "mathml"


def write_mathml(writer, node):
    is_block = isinstance(node, nodes.math_block)
    mathml = tex2mathml(node.astext(), as_block=is_block)
    writer.body.append(f"<p>{mathml}</p>" if is_block else mathml)
    raise nodes.SkipNode


def is_bare_field(app, what, name, member, skip, options):
    """The fields of a named tuple are explained under its class."""
    return skip or (getattr(member, "__doc__", None) or "").startswith("Alias for field")


def setup(app):
    app.connect("autodoc-skip-member", is_bare_field)
    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))
