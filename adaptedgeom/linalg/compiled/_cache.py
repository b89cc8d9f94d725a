"""Compiled code on disk, which may save time but never changes or stops a result.

numba's own cache watches only the file that defines a kernel, not the helpers that it calls, and
lets every fault of its files through.
"""

import contextlib
import functools
import hashlib
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache, IndexDataCacheFile


class KernelCache(FunctionCache):
    """A cache whose files are named after the source of all kernels, so none can be stale."""

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        name = f"{self._impl.filename_base}.{_source_digest()}"
        self._cache_file = IndexDataCacheFile(self.cache_path, name, _source_digest())

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # unpickling a damaged file can raise anything
            with contextlib.suppress(OSError):
                self.flush()  # so that the next save starts afresh
            return None

    def save_overload(self, signature: Any, data: Any) -> None:
        with contextlib.suppress(Exception):  # a full disk, or an index that stays damaged
            super().save_overload(signature, data)


def source_files() -> list[Path]:
    """Return every file that compiled code may take a function or a constant from."""
    package = Path(__file__).parents[2]
    folders = (package / folder for folder in ("linalg", "systems"))
    return sorted([*package.glob("*.py"), *(f for each in folders for f in each.rglob("*.py"))])


@functools.cache
def _source_digest() -> str:
    sources = b"".join(map(Path.read_bytes, source_files()))
    return hashlib.blake2b(sources, digest_size=8).hexdigest()
