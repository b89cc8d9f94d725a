"""The ``.npz`` container: written atomically, and read without trusting what it declares."""

import contextlib
import io
import json
import math
import os
import shutil
import stat
import uuid
import zipfile
import zlib
from collections.abc import Iterator
from tokenize import TokenError
from typing import IO, Any

import numpy as np

from adaptedgeom._arrays import Array
from adaptedgeom._limits import check_memory

VERSION = 1
_HEADER = "adaptedgeom"
#: No deflated stream expands by more than this factor, so a file that claims to is damaged.
_MOST_EXPANSION = 1040
#: In a zip file, the name of the first member begins at this byte.
_NAME_OFFSET = 30


def write_archive(path: Any, header: dict[str, Any], arrays: dict[str, Array]) -> None:
    """Write to a temporary file beside the target, and rename it once it is whole."""
    text = json.dumps({"version": VERSION, **header}).encode()
    members: dict[str, Any] = {_HEADER: np.frombuffer(text, np.uint8), **arrays}
    if hasattr(path, "write"):
        np.savez(path, **members)
        return
    path = _checked(path)
    if os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path)):
        _write_to_stream(path, members)
        return
    target = os.path.realpath(path)
    if os.path.isfile(target) and _is_read_only(target):
        raise PermissionError(
            f"path, {target}, is read-only; make it writable, or choose another name."
        )
    if not os.path.isdir(os.path.dirname(target)):
        raise FileNotFoundError(
            f"the folder of path, {os.path.dirname(target)}, does not exist; create it."
        )
    if os.path.isdir(target):
        raise IsADirectoryError(f"path is the folder {target}; give the name of a file.")
    temporary = os.path.join(os.path.dirname(target), f".{uuid.uuid4().hex}.tmp")
    try:
        with open(temporary, "xb") as file:
            np.savez(file, **members)
            file.flush()
            os.fsync(file.fileno())
        if os.path.isfile(target):
            shutil.copymode(target, temporary)
        os.replace(temporary, target)
    finally:
        with contextlib.suppress(FileNotFoundError):
            os.remove(temporary)


def _is_read_only(path: str) -> bool:
    """Return whether a file is protected from writing.

    Its mode is checked too, because renaming asks only for the folder's permission, and the
    superuser is refused nothing.
    """
    writable = stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH
    return not (os.access(path, os.W_OK) and os.stat(path).st_mode & writable)


def _write_to_stream(path: str, members: dict[str, Any]) -> None:
    """Write to a pipe or a device through a buffer, since a zip file needs a seekable target."""
    buffer = io.BytesIO()
    np.savez(buffer, **members)
    with open(path, "wb") as stream:
        stream.write(buffer.getbuffer())


class Archive:
    """An open file of a version that this release reads."""

    def __init__(self, members: zipfile.ZipFile, size: int) -> None:
        self._members = members
        listed = members.infolist()
        if sum(each.compress_size for each in listed) > size or any(
            each.file_size > each.compress_size * (_MOST_EXPANSION if each.compress_type else 1)
            for each in listed
        ):
            raise ValueError("it declares more data than it holds")
        total = sum(each.file_size for each in listed)
        check_memory("the file's arrays", (total // 8,), "Load it where there is more memory")
        self.header = json.loads(self._read(_HEADER, "|u1", 1).tobytes())

    def array(self, name: str, ndim: int) -> Array:
        """Read a member, which must be a non-empty array of finite float64."""
        array = self._read(name, "<f8", ndim)
        if not np.isfinite(array).all():
            raise ValueError(f"{name} is not finite")
        return array

    def _read(self, name: str, expected: str, ndim: int) -> Array:
        """Read a member, after checking its declared type and shape against its true size."""
        member = self._members.getinfo(f"{name}.npy")
        with self._members.open(member) as file:
            is_version_1 = np.lib.format.read_magic(file) == (1, 0)
            read = (
                np.lib.format.read_array_header_1_0
                if is_version_1
                else np.lib.format.read_array_header_2_0
            )
            shape, _, dtype = read(file)
            if dtype.newbyteorder("<").str != expected or len(shape) != ndim or min(shape) < 1:
                raise ValueError(f"{name} has the wrong type or shape, {dtype} {shape}")
            if math.prod(shape) * dtype.itemsize != member.file_size - file.tell():
                raise ValueError(f"{name} declares the shape {shape}, which is not what it holds")
            file.seek(0)
            return np.lib.format.read_array(file, allow_pickle=False).astype(expected, copy=False)


@contextlib.contextmanager
def open_archive(path: Any) -> Iterator[Archive]:
    """Open a saved file. Whatever goes wrong while the caller reads is reported as damage."""
    with contextlib.ExitStack() as stack:
        file: IO[bytes] = (
            path if hasattr(path, "read") else stack.enter_context(open(_checked(path), "rb"))
        )
        name = "the file" if file is path else os.fsdecode(path)
        file = file if file.seekable() else io.BytesIO(file.read())
        start = file.read(_NAME_OFFSET + len(_HEADER))
        size = file.seek(0, os.SEEK_END)
        try:
            members = stack.enter_context(zipfile.ZipFile(file))
        except (zipfile.BadZipFile, NotImplementedError, ValueError, OSError):
            # A zip file begins with its first member's name, and ends with its directory.
            if b"PK\3\4".startswith(start[:4]) and _HEADER.encode().startswith(
                start[_NAME_OFFSET:]
            ):
                raise ValueError(
                    f"{name} is truncated: it ends after {size} bytes. Copy or save it again."
                ) from None
            raise _foreign(name) from None
        if f"{_HEADER}.npy" not in members.namelist():
            raise _foreign(name)
        with _reporting_damage(name):
            archive = Archive(members, size)
            version = archive.header["version"]
            if type(version) is not int or version < 1:
                raise ValueError(f"its format version is {version!r}")
        if version > VERSION:
            raise ValueError(
                f"{name} has format version {version}, which is newer than this release reads "
                f"(up to {VERSION}); upgrade adaptedgeom."
            )
        with _reporting_damage(name):
            yield archive


@contextlib.contextmanager
def _reporting_damage(name: str) -> Iterator[None]:
    """Turn the errors that malformed content can cause into one ``ValueError``."""
    faults = (ValueError, TypeError, LookupError, AttributeError, ArithmeticError, RuntimeError)
    try:
        yield
    except MemoryError:
        raise
    except (
        *faults,
        EOFError,
        OSError,
        SyntaxError,
        TokenError,
        zipfile.BadZipFile,
        zlib.error,
    ) as error:
        raise ValueError(f"{name} is damaged: {error}. Copy or save it again.") from error


def _checked(path: Any) -> Any:
    """Return a file name as text, and refuse anything else."""
    if not isinstance(path, str | bytes | os.PathLike):
        raise TypeError(
            f"path must be a file name or a binary file, got {type(path).__name__}; it is the "
            "first argument."
        )
    return os.fsdecode(path)


def _foreign(name: str) -> ValueError:
    """Return the error for a file that this library did not write."""
    return ValueError(
        f"{name} is a foreign file, not one that adaptedgeom.save wrote. Arrays that you saved "
        "yourself go through numpy.load, and then to FilteredGaussian or its from_state_space."
    )
