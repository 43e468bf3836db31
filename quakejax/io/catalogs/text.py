"""Text in any common encoding, as UTF-8 with Unix line ends."""

import re
from dataclasses import dataclass
from functools import cached_property

import pyarrow as pa
import pyarrow.compute as pc

from quakejax.io.catalogs.table import TEXT, NotACatalogError
from quakejax.io.decoding import to_text

HEAD_LINES = 1000
"""A header or the first record must come within this many lines."""

_HEAD_BYTES = 1 << 18
_CONTROL = re.compile(rb"[\x01-\x08\x0e-\x19\x1c-\x1f]")
_FENCE = re.compile(rb"\A\s*```\w*[ \t]*(?=\n)")


@dataclass(frozen=True)
class Text:
    source: str
    content: bytes

    @cached_property
    def head(self) -> list[str]:
        """The first lines, by which a format is recognised."""
        return self.content[:_HEAD_BYTES].decode(errors="ignore").split("\n", HEAD_LINES)[:HEAD_LINES]

    def lines(self) -> pa.ChunkedArray:
        whole = pa.array([self.content], pa.large_binary()).cast(TEXT)
        return pa.chunked_array([pc.split_pattern(whole, "\n").flatten()])


def decode(source: str, content: bytes, encoding: str | None = None) -> Text:
    content = to_text(content, encoding).replace("\xa0", " ").encode()
    start = content[:4096]
    if len(_CONTROL.findall(start)) > 0.04 * len(start) + 2:
        raise NotACatalogError(f"{source} is not a catalog: it is a binary file of a kind that is not read.")
    if b"\r" in content:
        content = content.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    content = content.replace(b"\x00", b"").removesuffix(b"\x1a")
    if fence := _FENCE.match(content):
        content = content[fence.end() :].rstrip().removesuffix(b"```")
    if not content or content.isspace():
        raise NotACatalogError(f"{source} is empty.")
    return Text(source, content)
