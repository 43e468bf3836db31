"""Replies kept on disk, so that a stopped download goes on and a repeated one asks for nothing."""

import gzip
import hashlib
import json
import shutil
import time
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from quakejax.io.atomic import write_bytes, write_text
from quakejax.io.fdsn.transfer import Reply

FORMAT_VERSION = 1
_RESUME_SECONDS = 86_400


def _fingerprint(description: Any) -> str:
    return hashlib.sha256(json.dumps([FORMAT_VERSION, description], sort_keys=True).encode()).hexdigest()[:24]


@dataclass(frozen=True)
class ReplyCache:
    """The replies to one query. With no folder, nothing is kept. A damaged entry counts as absent."""

    folder: Path | None

    @classmethod
    def for_query(cls, root: Path | None, description: Any) -> "ReplyCache":
        return cls(root and Path(root) / _fingerprint(description))

    def load(self, request: Any) -> tuple[Reply, float] | None:
        """The reply, and when it came in seconds since 1970."""
        if self.folder is None:
            return None
        try:
            head, _, body = gzip.decompress(self._path(request).read_bytes()).partition(b"\n")
            url, status, received = json.loads(head)
        except (OSError, EOFError, ValueError, zlib.error):
            return None
        return Reply(url, status, body), received

    def store(self, request: Any, reply: Reply) -> None:
        if self.folder is not None:
            head = json.dumps([reply.url, reply.status, time.time()]).encode()
            write_bytes(self._path(request), gzip.compress(head + b"\n" + reply.body, compresslevel=3))

    def present(self) -> int:
        """The second at which a query with an open end stops. Within a day, a second try gets the same."""
        now = int(time.time())
        if self.folder is None:
            return now
        try:
            if 0 <= now - (earlier := int((self.folder / "end").read_text())) < _RESUME_SECONDS:
                return earlier
        except (OSError, ValueError):
            pass
        self.clear()
        write_text(self.folder / "end", str(now))
        return now

    def clear(self) -> None:
        if self.folder is not None:
            shutil.rmtree(self.folder, ignore_errors=True)

    def _path(self, request: Any) -> Path:
        assert self.folder is not None
        return self.folder / f"{_fingerprint(request)}.gz"
