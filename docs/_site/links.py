"""Link each name in code type to its reference: ours, Kwant's, NumPy's or xarray's.

Intersphinx would download an inventory of each manual. Their addresses follow the
names, so we import the name to see that it exists, and need no network.
"""

import inspect
import pkgutil
import re

from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx
from sphinx.util import logging
from sphinx.util.nodes import make_refnode

PACKAGE = "kwant_paracrystal"
KWANT = "https://kwant-project.org/doc/1/reference"
NUMPY = "https://numpy.org/doc/stable/reference"
XARRAY = "https://docs.xarray.dev/en/stable"
EXCEPTIONS = {
    "kwant.smatrix": f"{KWANT}/generated/kwant.solvers.default.smatrix",
    "numpy.random.Generator": f"{NUMPY}/random/generator.html",
    "numpy.random.RandomState": f"{NUMPY}/random/legacy.html",
}
_NO_LINKS_IN = (nodes.reference, nodes.title, addnodes.desc_signature)


def address(name: str) -> str | None:
    """Return the page of a name of Kwant, NumPy or xarray; raise if there is none."""
    library, *path = name.split(".")
    if library not in ("kwant", "numpy", "xarray") or not path:
        return None
    found = pkgutil.resolve_name(name)
    if name in EXCEPTIONS:
        return EXCEPTIONS[name]
    if library == "xarray":
        return f"{XARRAY}/generated/{name}.html"
    if library == "numpy":
        has_page = callable(found) and path[0] != "random"
        return f"{NUMPY}/generated/{name}.html" if has_page else None
    if inspect.ismodule(found):
        return f"{KWANT}/{name}"
    if len(path) == 1:  # kwant.Builder is described as kwant.builder.Builder
        name = f"{found.__module__}.{found.__name__}"
    module, member = name.split(".")[1:3]
    if module in ("kpm", "digest"):  # each has one page for all its members
        return f"{KWANT}/kwant.{module}#{name}"
    return f"{KWANT}/generated/kwant.{module}.{member}#{name}"


def may_link(node: nodes.Node) -> bool:
    """Tell whether this is code, or the type of a parameter, and no link yet."""
    above = []
    while node is not None:
        above.append(node)
        node = node.parent
    if any(isinstance(parent, _NO_LINKS_IN) for parent in above):
        return False
    return isinstance(above[0], nodes.literal) or (
        isinstance(above[0], nodes.emphasis)
        and any(isinstance(parent, nodes.field_body) for parent in above)
    )


def link_names(app: Sphinx, tree: nodes.document, page: str) -> None:
    ours = app.env.domains["py"].objects
    for node in list(tree.findall(may_link)):
        if not (match := re.fullmatch(r"([\w.]+)(\(.*\))?", node.astext())):
            continue
        name = re.sub(r"^np\.", "numpy.", re.sub(f"^(kp|{PACKAGE})[.]", "", match[1]))
        if target := ours.get(f"{PACKAGE}.{name}"):
            if target.docname == page:
                continue
            link = make_refnode(app.builder, page, target.docname, target.node_id, [])
        else:
            try:
                url = address(name)
            except (AttributeError, ImportError):
                logging.getLogger(__name__).warning(f"no {name} exists", location=node)
                continue
            if url is None:
                continue
            link = nodes.reference(refuri=url)
        node.parent.replace(node, link)
        link += node


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("doctree-resolved", link_names)
    return {"parallel_read_safe": True}
