"""Bytes as text, for every file that users bring."""

import json

from bs4 import UnicodeDammit

# Tried in turn. A guess by statistics takes the degree signs of a table for Japanese.
_ENCODINGS = ["utf-8", "cp1252", "latin-1"]


def to_text(content: bytes, encoding: str | None = None) -> str:
    """By `encoding`, else a byte-order mark, else as UTF-16 or UTF-32 with no mark, UTF-8 or Western."""
    if not content:
        return ""
    # The zero bytes of an ASCII character show a wide encoding, and a file begins or ends with one.
    wide = [name for part in (content[:4], content[-4:]) if (name := json.detect_encoding(part)) != "utf-8"]
    found = UnicodeDammit(content, [encoding] if encoding else [], user_encodings=wide + _ENCODINGS)
    return (found.unicode_markup or "").replace("\N{ZERO WIDTH NO-BREAK SPACE}", "")
