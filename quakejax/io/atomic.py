"""Writes that either finish or leave the old file as it was."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from quakejax.errors import QuakejaxError


@contextmanager
def atomic_path(path: str | Path) -> Iterator[Path]:
    """Yield a temporary path, with the same suffix, that becomes `path` if the block ends without error."""
    path = Path(path)
    if path.is_dir():
        raise QuakejaxError(f"Cannot write {path}: it is a folder.")
    if path.exists() and not path.is_file():  # A pipe or a device is written to, never replaced.
        yield path
        return
    target = path.resolve()  # Write through a symbolic link.
    temporary = target.with_name(f".partial-{secrets.token_hex(4)}-{target.name}")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield temporary
            flush_to_disk(temporary)
            temporary.replace(target)
        finally:
            temporary.unlink(missing_ok=True)
    except OSError as error:
        raise QuakejaxError(f"Cannot write {path}: {error.strerror or error}.") from error


def write_bytes(path: str | Path, content: bytes) -> None:
    with atomic_path(path) as temporary:
        temporary.write_bytes(content)


def write_text(path: str | Path, text: str) -> None:
    # A file name that is not UTF-8 reaches Python as surrogates, and must not cost a finished run.
    write_bytes(path, text.encode("utf-8", errors="replace"))


def flush_to_disk(path: Path) -> None:
    """Without this a power cut can leave a renamed file empty, and NFS reports a full disk too late."""
    with path.open("rb+") as file:
        os.fsync(file.fileno())
