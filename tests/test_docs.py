"""The manual stays true: its Python runs, its links lead somewhere, and its options exist."""

import importlib.util
import re
import sys
from pathlib import Path
from urllib.parse import unquote

import pytest

ROOT = Path(__file__).parents[1]
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")])
FENCE = re.compile(r"^(<!-- not run -->\s*\n)?```(\w*)[^\n]*\n(.*?)^```", re.MULTILINE | re.DOTALL)
COMMAND = re.compile(r"^\s*(?:\$ )?(?:\.venv/bin/)?quakejax ([a-z][\w-]*)(.*)", re.MULTILINE)


def each(pages):
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.relative_to(ROOT).as_posix())


def read(page):
    return page.read_text(encoding="utf-8")


def python_blocks(text):
    """Each block, after as many empty lines as give a traceback the page's line numbers."""
    return [
        "\n" * text.count("\n", 0, fence.start(3)) + fence[3]
        for fence in FENCE.finditer(text)
        if fence[2] == "python" and not fence[1]
    ]


def anchors(page):
    headings = re.findall(r"^#+ +(.*)", FENCE.sub("", read(page)), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.strip().lower()).replace(" ", "-") for heading in headings}


def broken_links(page):
    prose = re.sub(r"`[^`\n]*`", "", FENCE.sub("", read(page)))
    for link in re.findall(r"\]\(([^)\s]+)\)", prose):
        if not re.match(r"\w+:", link):
            name, _, anchor = unquote(link).partition("#")
            target = page.parent / name if name else page
            if not target.exists() or (anchor and target.suffix == ".md" and anchor not in anchors(target)):
                yield link


@each([page for page in PAGES if python_blocks(read(page))])
def test_python_blocks_run(page, tmp_path, monkeypatch):
    """In order, in one namespace, in an empty folder."""
    monkeypatch.chdir(tmp_path)
    module = importlib.util.module_from_spec(importlib.util.spec_from_loader("manual", None))
    monkeypatch.setitem(sys.modules, "manual", module)  # Dataclasses look up their own module.
    for block in python_blocks(read(page)):
        exec(compile(block, page, "exec"), vars(module))


@each(PAGES)
def test_links_lead_somewhere(page):
    assert list(broken_links(page)) == []


@each([page for page in PAGES if COMMAND.search(read(page))])
def test_commands_and_their_options_exist(page, capsys):
    from quakejax.cli import main

    shell = [fence[3] for fence in FENCE.finditer(read(page)) if fence[2] in ("", "sh", "bash", "console")]
    for name, rest in COMMAND.findall("".join(shell).replace("\\\n", " ")):
        assert main([name, "--help"]) == 0, f"quakejax {name}"
        known = set(re.findall(r"--[\w-]+", capsys.readouterr().out))
        assert set(re.findall(r"(?<= )--[a-z][\w-]*", re.split(r"[#|;&]", rest)[0])) <= known, name + rest


def test_the_checks_see_faults(tmp_path):
    page = tmp_path / "page.md"
    page.write_text(
        "# A `title`\n[a](#a-title) [b](#other) [c](gone.md) [d](page.md)\n"
        "<!-- not run -->\n```python\nskipped\n```\n```python\nrun\n```\n"
    )
    assert list(broken_links(page)) == ["#other", "gone.md"]
    assert python_blocks(read(page)) == ["\n" * 7 + "run\n"]
