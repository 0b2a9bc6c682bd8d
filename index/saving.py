"""An index as a file or a pickle. docs/library.md describes the format, which must stay readable.

The vectors, the ids, the live rows and the settings are the record. The rest is a snapshot of what
was built from them, and a version that cannot use it builds it again.
"""

import json
import math
import mmap
import struct
import warnings
import zipfile
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from .kernels import Rows
from .lsh.settings import Settings
from .memory import LINE, copy_of
from .snapshot import Arrays, from_arrays, to_arrays
from .syncing import replacing
from .vectors.checks import DTYPES
from .view import View

VERSION = 1  # raise it only if an older reader would misread the record
ABOUT, BUILT = "orthoplex", "built/"  # the array that describes the record; the snapshot's prefix
PIECE_BYTES = 1 << 20  # checked while it is still in the CPU's cache

# From the ZIP specification, APPNOTE.TXT 4.3.7, 4.5.3 and 4.6.1.
LOCAL_HEADER = struct.Struct("<26xHH")  # ends with the lengths of the name and of the extra fields
ZIP64_BYTES, PADDING_FIELD = 20, 0xD935


def packed(view: View, ids: Rows | None) -> dict[str, NDArray[Any]]:
    """The named arrays that are saved. Most of them share the view's memory."""
    built = to_arrays(view)
    about = {
        "version": VERSION,
        "metric": view.metric,
        "settings": view.asked.as_dict(),
        "ids": ids is not None,
        "linked": view.links is not None,
    }
    return {
        ABOUT: np.frombuffer(json.dumps(about).encode(), np.uint8),
        "vectors": built.pop("vectors"),
        "live": view.live,
        **({} if ids is None else {"ids": ids[: view.rows]}),
        **{BUILT + name: array for name, array in built.items()},
    }


def unpacked(arrays: Arrays) -> tuple[View, Rows | None]:
    """What `packed` was given. Raises ValueError, whose message lacks its subject."""
    try:
        about = json.loads(arrays[ABOUT].tobytes())
        if (version := about["version"]) != VERSION:
            raise ValueError(f"has the format {version!r}, which needs a newer Orthoplex")
        vectors, live = arrays["vectors"], arrays["live"]
        ids = arrays["ids"] if about["ids"] else None
        metric, settings, linked = about["metric"], dict(about["settings"]), about["linked"]
    except (KeyError, TypeError, json.JSONDecodeError, UnicodeError) as error:
        raise ValueError(f"is damaged: {error!r}") from None
    columns: list[tuple[Any, Any]] = [(live, np.bool_), *[(ids, np.int64)] * (ids is not None)]
    fit = all(each.dtype == dtype and each.shape == vectors.shape[:1] for each, dtype in columns)
    if not (fit and vectors.dtype in DTYPES and vectors.ndim == 2):
        raise ValueError("is damaged: an array has the wrong shape or type")

    built = {name.removeprefix(BUILT): arrays[name] for name in arrays if name.startswith(BUILT)}
    try:
        view = from_arrays(built | {"vectors": vectors})
    except ValueError:
        advice = "this version of Orthoplex must build the saved index again; save it once more"
        warnings.warn(advice, stacklevel=3)
        view = View.empty(vectors.shape[1], metric, Settings.of(**settings), vectors.dtype)
        view = view.updated(vectors, np.flatnonzero(~live))
        view = view.linked() if linked else view
    return view, None if ids is None else copy_of(ids)


def write_file(path: Path, arrays: Arrays) -> None:
    """As `numpy.savez`, with each array on a cache line. `path` never holds half a file."""
    path = path.resolve()
    if not path.parent.is_dir():
        raise FileNotFoundError(f"there is no folder {str(path.parent)!r}")
    if path.exists() and not path.is_file():
        raise ValueError(f"an index is saved as one file, and {str(path)!r} is something else")
    with replacing(path) as file, zipfile.ZipFile(file, "w") as archive:
        for name, array in arrays.items():
            member = _aligned(f"{name}.npy", file.tell())
            with archive.open(member, "w", force_zip64=True) as stream:
                npy.write_array(stream, array, (1, 0), allow_pickle=False)


def _aligned(name: str, offset: int) -> zipfile.ZipInfo:
    """Pads the member's header. That of the array, which follows, is a multiple of 64 bytes."""
    member = zipfile.ZipInfo(name)
    padding = -(offset + LOCAL_HEADER.size + len(name) + ZIP64_BYTES + 4) % LINE
    member.extra = struct.pack(f"<HH{padding}x", PADDING_FIELD, padding)
    return member


def read_file(path: Path, mapped: bool) -> Arrays:
    """Checks every byte of the arrays. Raises ValueError, whose message lacks its subject."""
    with open(path, "rb") as file:
        if file.read(LOCAL_HEADER.size + len(ABOUT))[LOCAL_HEADER.size :] != ABOUT.encode():
            raise ValueError("is not a file as `Index.save` wrote it")
        # Privately, so that the arrays count as writable, and the file is safe from them.
        pages = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY)
        try:
            arrays = _mapped_arrays(file, pages)
        except (zipfile.BadZipFile, ValueError, RuntimeError, EOFError, struct.error) as error:
            raise ValueError(f"is damaged or cut short: {error}") from None
    return arrays if mapped else {name: copy_of(array) for name, array in arrays.items()}


def _mapped_arrays(file: BinaryIO, pages: mmap.mmap) -> Arrays:
    arrays = {}
    with zipfile.ZipFile(file) as archive:
        for member in archive.infolist():
            name, start = member.filename.removesuffix(".npy"), member.header_offset
            if member.compress_type != zipfile.ZIP_STORED or not 0 <= start < len(pages):
                raise ValueError(f"{name!r} is compressed or misplaced")
            with archive.open(member) as stream:
                while stream.read(PIECE_BYTES):  # at the end, zipfile compares the checksum
                    pass
            start += LOCAL_HEADER.size + sum(LOCAL_HEADER.unpack_from(pages, start))
            file.seek(start)
            npy.read_magic(file)
            shape, by_column, dtype = npy.read_array_header_1_0(file)
            size = file.tell() - start + math.prod(shape) * dtype.itemsize
            if dtype.kind not in "biuf" or by_column or size != member.file_size:
                raise ValueError(f"{name!r} has the wrong shape or type")
            arrays[name] = np.ndarray(shape, dtype, pages, file.tell())
    return arrays
