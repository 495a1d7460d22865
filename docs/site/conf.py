"""Sphinx's settings. build.py uses them."""

import re
from importlib.metadata import version as installed

from docutils import nodes
from pygments.lexers.special import TextLexer
from sphinx import addnodes
from sphinx.application import Sphinx

import hakesim

project, release = "hakesim", installed("hakesim")
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinxcontrib.katex"]
myst_enable_extensions, myst_heading_anchors = ["dollarmath"], 4
default_role = "literal"
autodoc_typehints, add_module_names = "none", False
napoleon_use_param = napoleon_use_rtype = False
# As MathML, equations need no fonts or styles from a network.
katex_options, katex_css_path = 'output: "mathml"', "manual.css"
html_theme, html_title, html_static_path = "furo", f"hakesim {release}", ["static"]
html_css_files, html_show_copyright, html_copy_source = ["manual.css"], False, False


def link_public_names(app: Sphinx, tree: nodes.document) -> None:
    """`hs.fit` leads to its reference, and on the overview's page so does `fit`."""
    prefix = r"(?:hs\.)?" if app.env.docname == "docs/reference" else r"hs\."
    for code in list(tree.findall(nodes.literal)):
        found = re.fullmatch(rf"{prefix}(\w+)(\(.*\))?", code.astext())
        is_linked = isinstance(code.parent, nodes.reference | nodes.title | nodes.inline)
        if found and found[1] in hakesim.__all__ and not is_linked:
            target = {"refdomain": "py", "reftype": "obj", "reftarget": f"hakesim.{found[1]}"}
            code.replace_self(addnodes.pending_xref("", code.deepcopy(), refwarn=True, **target))


def setup(app: Sphinx) -> None:
    app.add_lexer("csv", TextLexer)
    app.connect("doctree-read", link_public_names)
