"""From a path to the bytes of the files in it. Compression is told by content, never by name."""

import bz2
import gzip
import io
import lzma
import os
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any

import pyarrow as pa

from quakejax.errors import QuakejaxError
from quakejax.io.catalogs import limits

_BLOCK = 1 << 22
_DECOMPRESSORS: dict[bytes, Callable[[Any], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ\x00": lzma.open,
    b"\x28\xb5\x2f\xfd": lambda file: pa.CompressedInputStream(pa.PythonFile(file, mode="r"), "zstd"),
}
# zipfile raises RuntimeError for a password, and NotImplementedError for an unknown method.
_DAMAGE = (OSError, EOFError, RuntimeError, ValueError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)


@dataclass(frozen=True)
class File:
    """The whole content of a file. A `member` came in an archive, where it may be a read-me or a licence."""

    name: str
    content: bytes
    member: bool = False


def read_file(path: str | os.PathLike[str]) -> File:
    name = os.fspath(path)
    if name.startswith(("http:/", "https:/")):
        raise QuakejaxError(f"{name} is an address, not a file. Download it, or use `quakejax fetch`.")
    path = Path(name).expanduser()
    if path.is_dir():
        raise QuakejaxError(f"{name} is a folder. Name the files in it, as in {path / '*.csv'}.")
    try:
        with path.open("rb") as file:
            limits.check_bytes(name, os.fstat(file.fileno()).st_size)
            if file.peek(512).startswith(bytes(512)):
                raise QuakejaxError(f"{name} begins with zero bytes, so it is damaged or not a catalog.")
            if not path.is_file():
                return File(name, _read_stream(name, file))
            file.seek(0, os.SEEK_END)  # Empties the buffer, with which the file would be copied once more.
            file.seek(0)
            return File(name, file.read())
    except OSError as error:
        raise QuakejaxError(f"Cannot read {name}: {error.strerror or error}.") from None


def unpack(file: File) -> Iterator[File]:
    """The file itself, or what it holds. A workbook is a zip archive too, and stays whole."""
    total = 0
    for inner in _unpack(file, 0):
        total += len(inner.content)
        limits.check_bytes(file.name, total, len(file.content))
        yield inner


def _unpack(file: File, depth: int) -> Iterator[File]:
    if depth > limits.MOST_NESTING:
        raise QuakejaxError(f"{file.name} is packed more than {limits.MOST_NESTING} times over. Unpack it.")
    try:
        inside = _open_container(file)
    except (*_DAMAGE, tarfile.TarError) as error:
        raise QuakejaxError(f"Cannot unpack {file.name}: {error}. Is it cut short or damaged?") from None
    if inside is None:
        yield file
    elif not inside:
        raise QuakejaxError(f"The archive {file.name} holds no files.")
    for inner in inside or ():
        yield from _unpack(inner, depth + 1)


def _open_container(file: File) -> list[File] | None:
    packed = io.BytesIO(file.content)
    for magic, decompressor in _DECOMPRESSORS.items():
        if file.content.startswith(magic):
            return [File(file.name, _read_stream(file.name, decompressor(packed), packed), file.member)]
    if file.content.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        with zipfile.ZipFile(packed) as archive:
            # zipfile reads no further than these declared sizes.
            limits.check_bytes(file.name, sum(m.file_size for m in archive.infolist()), len(file.content))
            if "xl/workbook.xml" in archive.namelist():
                return None
            entries = [m for m in archive.infolist() if not m.is_dir() and _is_visible(m.filename)]
            return [
                File(f"{file.name}/{m.filename}", _read_stream(file.name, archive.open(m)), True)
                for m in entries
            ]
    if file.content[257:262] == b"ustar":
        with tarfile.open(fileobj=packed, mode="r:") as tar:
            members = [m for m in tar if m.isfile() and _is_visible(m.name)]
            limits.check_bytes(file.name, sum(m.size for m in members), len(file.content))
            return [
                File(f"{file.name}/{m.name}", _read_stream(file.name, tar.extractfile(m)), True)
                for m in members
            ]
    return None


def _read_stream(name: str, stream: Any, packed: io.BytesIO | None = None) -> bytes:
    """Compares with the packed bytes used so far, so that a file that swells is refused early."""
    content = io.BytesIO()
    while block := stream.read(_BLOCK):
        content.write(block)
        limits.check_bytes(name, content.tell(), packed.tell() if packed else None)
    return content.getvalue()


def _is_visible(member: str) -> bool:
    return not PurePosixPath(member).name.startswith(".")
