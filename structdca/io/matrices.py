"""Read matrices: NumPy's npy and npz, SciPy's sparse npz, and Matrix Market."""

import io
import math
import re
import zipfile
import zlib
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import scipy.sparse

from structdca.errors import InputError, quote
from structdca.io.layout import is_list_heading
from structdca.io.text import FilePath, existing_file, read_text, refusing
from structdca.runtime import memory

_REMEDY = "Use a smaller matrix, or a machine with more memory."
_NPZ_ERRORS = (ValueError, KeyError, EOFError, NotImplementedError, zipfile.BadZipFile, zlib.error)
# The arrays in which SciPy stores a sparse matrix.
_NPZ_PARTS = {"format", "shape", "data", "indices", "indptr", "row", "col", "coords", "offsets", "_is_array"}
_WHOLE = r"[-+]?\d+"
_REAL = r"[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|(?i:nan|inf|infinity))"


def read_arrays(path: FilePath) -> dict[str, Any]:
    """The arrays of an npz or npy file, by name. A lone or sparse matrix is "X". Nothing is unpickled."""
    found = existing_file(path)
    with refusing(f"{path} is damaged, or is not an npz or npy file", *_NPZ_ERRORS):
        with found.open("rb") as stream:
            if stream.peek(6).startswith(b"\x93NUMPY"):
                return {"X": _read_array(stream, str(path))}
        with zipfile.ZipFile(found) as archive:
            arrays = {}
            for member in archive.namelist():
                name = member.removesuffix(".npy")
                with archive.open(member) as packed:
                    arrays[name] = _read_array(packed, f"The array {quote(name)} in {path}")
        if {"format", "shape", "data"} <= arrays.keys():
            matrix = scipy.sparse.load_npz(found)
            if hasattr(matrix, "check_format"):
                # Compiled code trusts the indices, so a damaged file could crash it.
                matrix.check_format(full_check=True)
            others = {name: array for name, array in arrays.items() if name not in _NPZ_PARTS}
            return {"X": _as_rows(matrix, path)} | others
    return {"X": arrays.popitem()[1]} if len(arrays) == 1 else arrays


def read_matrix_market(path: FilePath) -> Any:
    """A Matrix Market file, as a CSR array if it lists coordinates and as a dense array otherwise."""
    from scipy.io import mminfo, mmread

    text = read_text(path).lstrip()
    banner = re.match(r"%%MatrixMarket.*\n(\s*%.*\n)*\s*", text, re.IGNORECASE)
    if not banner:
        raise InputError(f"{path} is not a Matrix Market file: it does not start with %%MatrixMarket.")
    first = text[: text.index("\n")].lower().split()
    if "complex" in first:
        raise InputError(f"{path} holds complex numbers.")
    body = text[banner.end() :].rstrip().encode() + b"\n"
    if (odd := _first_odd_line(body, first)) is not None:
        line = text.count("\n", 0, banner.end()) + odd + 1
        raise InputError(
            f"Line {line} of {path} holds something other than the plain numbers that it declares."
        )
    content = " ".join(["%%MatrixMarket", *first[1:]]).encode() + b"\n" + body
    with refusing(f"{path} is damaged or cut short", ValueError, OverflowError, RuntimeError):
        n_rows, _, n_entries, layout, _, symmetry = mminfo(io.BytesIO(content))
        memory.reserve(40 * n_entries + 8 * n_rows, f"Reading {path}", _REMEDY)
        matrix = mmread(io.BytesIO(content))
    if layout != "coordinate":
        # SciPy fills a triangle that is cut short with zeros.
        if symmetry == "symmetric" and len(body.split()) - 2 < n_rows * (n_rows + 1) // 2:
            raise InputError(f"{path} is cut short: it lacks a part of its lower triangle.")
        return matrix
    rows = _as_rows(matrix, path)
    if symmetry != "general" and rows.nnz < matrix.nnz:
        raise InputError(f"{path} is declared {symmetry}, but lists an entry or its mirror image twice.")
    return rows


def _first_odd_line(body: bytes, declared: list[str]) -> int | None:
    """SciPy skips the rest of a line at a character that it does not expect, and reads 1,5 or 1 200 as 1."""
    value = [] if "pattern" in declared else [_WHOLE if "integer" in declared else _REAL]
    entry = r"[ \t]+".join([_WHOLE] * 2 * ("coordinate" in declared) + value)
    sizes, line = r"[\d \t]*\n", rf"[ \t]*(?:{entry}[ \t]*)?\n"
    # Arrow's patterns are much the quicker, and Python's can say where they fail.
    if pc.match_substring_regex(pa.scalar(body, pa.large_binary()), rf"^{sizes}(?:{line})*$").as_py():
        return None
    odd = re.search(rf"^(?!{sizes})|\n(?!{line})".encode(), body)
    return odd and body.count(b"\n", 0, odd.end())


def read_names(path: FilePath, expected: int, column: str) -> list[str]:
    """One column, numbered from 1, of a tab-separated list of names. A blank gives way to the first."""
    lines = filter(str.strip, read_text(path).split("\n"))
    rows = [[cell.strip(' "') for cell in line.split("\t")] for line in lines]
    if len(rows) == expected + 1 and is_list_heading(rows[0][0]):
        del rows[0]
    width = min(map(len, rows), default=1)
    if column not in map(str, range(1, width + 1)):
        raise InputError(
            f"feature_column= must be a column's number in {path}, up to {width}, not {quote(column)}."
        )
    return [row[int(column) - 1] or row[0] for row in rows]


def _as_rows(matrix: Any, path: FilePath) -> Any:
    memory.reserve(8 * sum(matrix.shape), f"Reading {path}", _REMEDY)
    return scipy.sparse.csr_array(matrix)


def _read_array(stream: IO[bytes], what: str) -> np.ndarray:
    npy = np.lib.format
    read_header = npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = read_header(stream)
    if dtype.hasobject:
        raise InputError(
            f"{what} holds Python objects, which are not safe to load. Save numbers, and names as "
            ".astype(str)."
        )
    memory.reserve(math.prod(shape) * dtype.itemsize, what, _REMEDY)
    stream.seek(0)
    return npy.read_array(stream, allow_pickle=False)
