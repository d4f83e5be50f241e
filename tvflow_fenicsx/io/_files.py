"""What all readers and writers share: errors that name the file, and writes that are all or nothing."""

import codecs
import io
import logging
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from .._runtime.hdf5 import h5py

type FilePath = str | os.PathLike[str]

# Tells the user about a choice that was made for them. Only rank 0 should call it.
_LOGGER = logging.getLogger("tvflow_fenicsx.io")
note = _LOGGER.warning

SCRATCH_PREFIX = ".tvflow-partial-"
_MARKS = (codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE, codecs.BOM_UTF32_BE)


class BadFile(ValueError):
    """A file cannot be used. The message starts with its name."""


def refuse(path: FilePath, cause: str) -> BadFile:
    """The error to raise for a file and a cause."""
    return BadFile(f"{path}: {cause}")


@contextmanager
def without_notes() -> Iterator[None]:
    """For work that is done twice, and has its say only once."""
    was_disabled, _LOGGER.disabled = _LOGGER.disabled, True
    try:
        yield
    finally:
        _LOGGER.disabled = was_disabled


def note_unread(path: Path, what: str, names: Iterable[object]) -> None:
    """Name what a file holds beyond what is read from it, if anything."""
    if listed := list(dict.fromkeys(map(str, names))):
        note(f"{path}: {what} are not read: {', '.join(listed[:12])}{', ...' * (len(listed) > 12)}")


def note_open_end(path: Path) -> None:
    """For a text that shows no other sign of a cut than a last line without an end."""
    note(f"{path}: its last line has no end; check that the file is not cut short")


def first_bytes(path: Path, count: int) -> bytes:
    """The start of a file, which must be a regular one and not empty."""
    if path.exists() and not path.is_file():
        raise refuse(path, "this is a folder, not a file" if path.is_dir() else "this is not a regular file")
    with path.open("rb") as file:
        start = file.read(count)
    if not start:
        raise refuse(path, "the file is empty")
    return start


@contextmanager
def parsing(path: Path, kind: str) -> Iterator[None]:
    """Turn whatever a library raises on a damaged file into one error that names the file."""
    try:
        yield
    except (BadFile, MemoryError, FileNotFoundError, PermissionError):
        raise
    except ImportError as error:
        raise refuse(path, f"reading {kind} needs the Python package {error.name}") from error
    except Exception as error:
        detail = " ".join(str(error).split())[:160] or type(error).__name__
        cause = "it may be cut short, or use a feature that is not supported"
        raise refuse(path, f"not a readable {kind} file; {cause} ({detail})") from error


def decoded(raw: bytes) -> str:
    """Text in the encoding that its byte-order mark declares; otherwise UTF-8, or failing that cp1252."""
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return raw.decode("utf-32")
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return raw.decode("utf-16")
    try:
        return raw.decode("utf-8-sig")
    except UnicodeDecodeError:
        return raw.decode("cp1252", errors="replace")


def is_marked(path: Path) -> bool:
    """Whether a file is text with a byte-order mark, or with lines that end in a carriage return alone."""
    start = first_bytes(path, 4096)
    return start.startswith(_MARKS) or (b"\r" in start and b"\n" not in start and b"\0" not in start)


def unmarked(path: Path) -> bytes:
    """The content. Marked text comes as plain UTF-8, with the usual ends of lines."""
    content = path.read_bytes()
    if not is_marked(path):
        return content
    is_wide = content.startswith(_MARKS[1:])
    content = decoded(content).encode() if is_wide else content.removeprefix(codecs.BOM_UTF8)
    return content if b"\n" in content else content.replace(b"\r", b"\n")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Give a scratch path of the same name. What is written in its folder then moves beside `path`.

    A kill or a full disk leaves the old file or the new one, never a part.
    """
    scratch = None
    try:
        scratch = Path(tempfile.mkdtemp(prefix=SCRATCH_PREFIX, dir=path.parent))
        yield scratch / path.name
        # The named file goes last, since it may refer to the others.
        for written in sorted(scratch.iterdir(), key=lambda file: file.name == path.name):
            if written.is_file():
                with written.open("rb") as file:
                    os.fsync(file.fileno())
            written.replace(path.parent / written.name)
    except OSError as error:
        raise OSError(error.errno, f"cannot write: {error.strerror or error}", str(path)) from error
    finally:
        if scratch is not None:
            shutil.rmtree(scratch, ignore_errors=True)


def write_bytes(path: Path, content: bytes | memoryview) -> None:
    """Replace a file in one step."""
    with replacing(path) as scratch:
        scratch.write_bytes(content)


def write_array(path: Path, array: np.ndarray) -> None:
    """Replace a .npy file in one step."""
    with replacing(path) as scratch:
        np.save(scratch, array)


def write_arrays(path: Path, arrays: Mapping[str, np.ndarray], **attributes: Any) -> None:
    """Replace an HDF5 file in one step. It is built in memory, as HDF5 does not survive a full disk."""
    buffer = io.BytesIO()
    with h5py.File(buffer, "w") as file:
        file.attrs.update(attributes)
        for name, array in arrays.items():
            file[name] = array
    write_bytes(path, buffer.getbuffer())


def open_arrays(path: Path) -> h5py.File:
    """An HDF5 file for reading. It takes no lock, which many cluster file systems refuse."""
    first_bytes(path, 1)
    return h5py.File(path, "r", locking=False)


def xml_safe(name: str) -> str:
    """A name without the control characters that XML cannot hold."""
    return "".join(letter if letter.isprintable() else "_" for letter in name)
