"""Sphinx settings. `scripts/docs` builds the site, with the repository's root as the source folder.

The pages are plain Markdown, so that they read well in the repository too. What only a site needs is added
here: the navigation, which follows the lists of index.md, and the docstrings' markup.
"""

import inspect
import posixpath
import re
import sys
from functools import cached_property
from pathlib import Path
from types import MethodType
from typing import Any

from sphinx.application import Sphinx

sys.path.insert(0, str(Path(__file__).parents[1]))
import quakejax

project = "quakejax"
release = quakejax.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

root_doc = "docs/index"
include_patterns = ["README.md", "docs/**", "experiments/README.md", "experiments/*/README.md"]
include_patterns += ["benchmarks/README.md"]
exclude_patterns = [".*", "build", "results"]  # So that the search for pages does not walk through .venv.
myst_heading_anchors = 4
highlight_language = "text"
smartquotes = False  # They would turn --mc into a dash.

default_role = "py:obj"
add_module_names = False
autodoc_default_options = {"members": True, "undoc-members": True}
autodoc_preserve_defaults = True
napoleon_attr_annotations = False
napoleon_numpy_docstring = False
napoleon_use_ivar = True
python_maximum_signature_line_length = 88
python_use_unqualified_type_names = True
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = "quakejax"
html_copy_source = False
html_show_copyright = False
html_static_path = ["_static"]
html_css_files = ["manual.css"]

_GALLERY = "docs/gallery/index"
_LISTED_PAGE = re.compile(r"^- \[([^\]]+)\]\(([^)#]+)\.md\)", re.MULTILINE)
_SHORTER = {  # Sphinx spells out type aliases, and shows private fields.
    r"\S*_Buffer \|.*?_NestedSequence\[complex \| bytes \| str\]": "ArrayLike",
    r"str \| float \| \S*date \| \S*datetime64": "TimeLike",
    r"jaxlib\._jax\.Array": "Array",
    r"\S*Key\[Array, ''\] \| \S*UInt32\[Array, '2'\] \| \S*UInt32\[Array, '4'\]": "PRNGKeyArray",
    r"<factory>": "...",
    r"(, )?(\*, )?_learnt: \S+ = Learnt\(until=None\)(?=\))": "",
    r"_learnt: \S+ = Learnt\(until=None\), ": "",
}
_METHOD_TYPES = (property, cached_property, classmethod, staticmethod, MethodType)
_CODE_OR_MARKUP = re.compile(r"(`[^`]*`)|([*|]|(?<=\w)_(?!\w))")


def add_navigation(app: Sphinx, name: str, source: list[str]) -> None:
    """Make each list of index.md a group of the sidebar. Pages that it does not list come last."""
    if name == "docs/api":
        source[0] += _toctree([f"reference/{page}" for page in _reference_pages(source[0])])
    variants = {page for page in app.env.found_docs if page.startswith("docs/gallery/")} - {_GALLERY}
    if name == _GALLERY:
        source[0] += _toctree([f"/{page}" for page in sorted(variants)])
    if name != root_doc:
        return
    unlisted = {page for page in app.env.found_docs if not page.startswith("docs/reference/")}
    unlisted -= variants | {root_doc}
    for section in source[0].split("\n## ")[1:]:
        entries = []
        for title, link in _LISTED_PAGE.findall(section):
            page = posixpath.normpath(f"docs/{link}")
            entries.append(f"{title} </{page}>")
            unlisted.discard(page)
        source[0] += _toctree(entries, caption=section.partition("\n")[0])
    source[0] += _toctree([f"/{page}" for page in sorted(unlisted)], caption="More")


def _reference_pages(text: str) -> list[str]:
    return list(dict.fromkeys(re.findall(r"\]\(reference/([\w-]+)\.md", text)))


def _toctree(entries: list[str], caption: str = "") -> str:
    if not entries:
        return ""
    options = [":hidden:", f":caption: {caption}"] if caption else [":hidden:"]
    return "\n".join(["", "```{toctree}", *options, "", *entries, "```", ""])


def keep_equations(app: Sphinx, what: str, name: str, thing: Any, options: Any, lines: list[str]) -> None:
    """Docstrings are plain text: an indented paragraph is an equation, and * | _ are no markup."""
    paragraphs, in_section = [], False
    for paragraph in "\n".join(lines).split("\n\n"):
        indented = paragraph.startswith(" ")
        if not indented:
            in_section = re.match(r"\w+:\n", paragraph) is not None
        if indented and not in_section:
            paragraphs += ["::", paragraph]
        elif ">>>" in paragraph:
            paragraphs.append(paragraph)
        else:
            paragraphs.append(_CODE_OR_MARKUP.sub(_escape, paragraph))
    lines[:] = "\n\n".join(paragraphs).split("\n")


def _escape(found: re.Match[str]) -> str:
    code, markup = found.groups()
    if not code:
        return f"\\{markup}"
    return f"{code}\\ " if found.string[found.end() :][:1].isalnum() else code  # As in `Trace`s.


def shorten_signature(
    app: Sphinx, what: str, name: str, thing: Any, options: Any, arguments: str | None, returned: str | None
) -> tuple[str | None, str | None]:
    for long, short in _SHORTER.items():
        arguments = arguments and re.sub(long, short, arguments)
        returned = returned and re.sub(long, short, returned)
    return arguments, returned


def skip_fields(app: Sphinx, owner: str, name: str, member: Any, skip: bool, options: Any) -> bool:
    """A class's fields stand in its signature and its docstring already."""
    is_field = not (inspect.isfunction(member) or isinstance(member, _METHOD_TYPES))
    return skip or (owner != "module" and is_field)


def add_front_page(app: Sphinx, error: Exception | None) -> None:
    """A web server looks for index.html at the top of the site."""
    if error is None and app.builder.format == "html":
        page = f"{root_doc}.html"
        redirect = f'<meta http-equiv="refresh" content="0; url={page}"><a href="{page}">The manual</a>'
        (app.outdir / "index.html").write_text(f"<!doctype html>{redirect}\n", encoding="utf-8")


def setup(app: Sphinx) -> None:
    app.connect("source-read", add_navigation)
    app.connect("autodoc-process-docstring", keep_equations, priority=400)  # Before napoleon.
    app.connect("autodoc-process-signature", shorten_signature)
    app.connect("autodoc-skip-member", skip_fields)
    app.connect("build-finished", add_front_page)
