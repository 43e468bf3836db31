"""A page of the gallery is short, and uses public names only. `test_docs` runs it."""

import ast
from importlib import import_module

import pytest

from scripts.record_api import MODULES
from scripts.worked_pages import FENCE, gallery_pages, python_blocks

MOST_LINES = 30
PUBLIC = {f"quakejax.{suffix}".rstrip(".") for suffix in MODULES}


def is_public(name):
    module, _, last = name.rpartition(".")
    return name in PUBLIC or (module in PUBLIC and last in import_module(module).__all__)


def private_names(code):
    nodes, imported, used = list(ast.walk(ast.parse(code))), {}, set()
    for node in nodes:
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            imported |= {alias.asname or alias.name: prefix + alias.name for alias in node.names}
    for node in nodes:
        if isinstance(node, ast.Attribute):
            head, *rest = ast.unparse(node.value).split(".")
            owner = ".".join([imported.get(head, head), *rest])
            if owner in PUBLIC:
                used.add(f"{owner}.{node.attr}")
            elif node.attr.startswith("_") and not node.attr.endswith("__") and owner != "self":
                yield node.attr
    ours = {name for name in imported.values() if name.partition(".")[0] in ("quakejax", "experiments")}
    yield from (name for name in used | ours if not is_public(name))


@pytest.mark.parametrize("page", gallery_pages(), ids=lambda page: page.stem)
def test_a_page_is_one_short_block_on_public_names_with_a_figure(page):
    text = page.read_text(encoding="utf-8")
    (block,) = python_blocks(text)
    assert [fence[2] for fence in FENCE.finditer(text)].count("python") == 1
    lines = block.code.strip().splitlines()
    assert len(lines) <= MOST_LINES and max(map(len, lines)) <= 120
    assert list(private_names(block.code)) == []
    assert f"({page.name})" in (page.parent / "index.md").read_text(encoding="utf-8")
    assert block.figure is not None and (page.parent / block.figure).is_file()


def test_private_names_are_seen():
    code = (
        "import numpy as np\nimport quakejax as qj\nfrom quakejax import point_process as pp\n"
        "from quakejax.kernels import Omori\nfrom quakejax.kernels.events import cast\n"
        "qj.fit, pp.fit, pp.fitting, qj.kernels.Omori, qj.kernels.sums, Omori()._log_span, self._own, np.pi"
    )
    assert sorted(private_names(code)) == [
        "_log_span",
        "quakejax.kernels.events.cast",
        "quakejax.kernels.sums",
        "quakejax.point_process.fitting",
    ]
