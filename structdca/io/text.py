"""A file's text, however it was compressed and encoded."""

import bz2
import codecs
import gzip
import lzma
import os
import re
import unicodedata
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from io import BufferedIOBase, BufferedReader
from pathlib import Path

from structdca.errors import InputError, TooLargeError, warn
from structdca.io.workbooks import is_workbook, sheet_text
from structdca.runtime import memory

FilePath = str | os.PathLike[str]

MAX_TEXT_BYTES = 2 * 10**9
# The bytes, the decoded text and the parsed cells are all in memory at one moment.
_WORKING_COPIES = 5
_CHUNK_BYTES = 2**24
_UNPACKING_ERRORS = (EOFError, OSError, zlib.error, lzma.LZMAError)
# UTF-32's little-endian mark starts with UTF-16's, so it is tried first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# grep and others colour what they print, and the codes stay in a file that the output was sent to.
_COLOUR_CODE = re.compile(r"\x1b(\[[\d;:]*[mK]|\(B)")
_NOT_TEXT = {
    b"PK\x03\x04": "a zip archive, or a damaged Excel workbook. Unpack it, or save the sheet as CSV",
    b"RDX3\n": "an R data file. Save the table with write.csv()",
    b"RDX2\n": "an R data file. Save the table with write.csv()",
    b"X\n\x00\x00\x00": "an R data file. Save the table with write.csv()",
    b"\x89HDF": "an HDF5 or NetCDF file, not text",
    b"\x6c\x1b\x01": "a PLINK .bed file. End its name with .bed, beside its .bim and .fam",
    b"%PDF-": "a PDF document, not text",
    b"{\\rtf": "a rich text document. Save it as plain text",
    b"version https://git-lfs": "a Git LFS pointer, not the data. Run `git lfs pull`",
}


@contextmanager
def refusing(problem: str, *kinds: type[Exception]) -> Iterator[None]:
    """Turn a library's errors into an InputError that states the problem, and then the library's reason."""
    try:
        yield
    except InputError:
        raise
    except kinds as error:
        raise InputError(f"{problem}: {error}") from error


def existing_file(path: FilePath) -> Path:
    """The path with `~` expanded, or an InputError if no file is there."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Expected the path of a file, not a {type(path).__name__}.")
    found = Path(path).expanduser()
    if found.is_dir():
        raise InputError(f"Cannot read {path}: it is a folder.")
    if not found.exists():
        raise InputError(f"Cannot read {path}: there is no such file.")
    return found


def suffix_of(path: FilePath) -> str:
    """The suffix that tells a file's format, under any that tell how it was packed or saved."""
    name = Path(path).name.lower()
    for outer in (".gz", ".bz2", ".xz", ".txt"):
        name = name.removesuffix(outer)
    return Path(name).suffix


def first_bytes(path: Path, count: int, unpack: bool = False) -> bytes:
    """The start of a file, to tell its format. It is empty for a pipe, whose bytes would be used up."""
    if not path.is_file():
        return b""
    with path.open("rb") as raw, suppress(*_UNPACKING_ERRORS):
        return (_unpacked(raw) if unpack else raw).read(count)
    return b""


def unpacked_chunks(path: FilePath) -> Iterator[bytes]:
    """A file's content, unpacked if it is gzip, bzip2 or xz. The suffix plays no part."""
    with existing_file(path).open("rb") as raw, _unpacked(raw) as stream:
        try:
            while chunk := stream.read(_CHUNK_BYTES):
                yield chunk
        except _UNPACKING_ERRORS as error:
            raise InputError(f"{path} is damaged or cut short: {error}.") from error


def read_bytes(path: FilePath) -> bytes:
    found = existing_file(path)
    _check_size(found.stat().st_size, path)
    if found.is_file() and not is_packed(found):
        return found.read_bytes()
    chunks, size = [], 0
    for chunk in unpacked_chunks(path):
        size += len(chunk)
        _check_size(size, path)
        chunks.append(chunk)
    return b"".join(chunks)


def is_packed(file: Path) -> bool:
    with file.open("rb") as raw:
        return _unpacked(raw) is not raw


def read_text(path: FilePath, sheet: str | None = None) -> str:
    """A file's text, with no byte-order mark or colour codes, and a line feed for every kind of line ending.

    UTF-8, UTF-16 and UTF-32 are recognised. Anything else is read as Windows-1252, with a warning,
    since nothing in a file tells one code page from another. An Excel workbook gives its `sheet`, by default
    the first, as tab-separated text.
    """
    content = read_bytes(path)
    if is_workbook(content):
        content = sheet_text(content, str(path), sheet).encode()
    elif sheet is not None:
        raise InputError(f"{path} is not an Excel workbook, so it has no sheet {sheet!r}.")
    for start, kind in _NOT_TEXT.items():
        if content.startswith(start):
            raise InputError(f"{path} is {kind}.")
    text = _decode(content, path).lstrip("\ufeff").removesuffix("\x1a")
    if "\x00" in text:
        raise InputError(f"{path} is not a text file: it holds zero bytes.")
    # macOS can write é as two characters, and the name would then match nothing.
    text = unicodedata.normalize("NFC", _COLOUR_CODE.sub("", text))
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def lines_of(text: str) -> Iterator[str]:
    """Each line with its line feed, without copying the whole text."""
    start = 0
    while start < len(text):
        end = text.find("\n", start) + 1 or len(text)
        yield text[start:end]
        start = end


def _unpacked(raw: BufferedReader) -> BufferedIOBase:
    start = raw.peek(10)
    if start.startswith(b"\x1f\x8b"):
        return gzip.GzipFile(fileobj=raw)
    if re.match(rb"BZh\d1AY&SY", start):
        return bz2.BZ2File(raw)
    if start.startswith(b"\xfd7zXZ\x00"):
        return lzma.LZMAFile(raw)
    return raw


def _check_size(n_bytes: int, path: FilePath) -> None:
    remedy = "Store a table this large as Parquet or npz."
    if n_bytes > MAX_TEXT_BYTES:
        raise TooLargeError(
            f"{path} holds over {MAX_TEXT_BYTES / 1e9:g} GB of text, which is the limit. {remedy}"
        )
    memory.reserve(_WORKING_COPIES * n_bytes, f"Reading {path}", remedy)


def _encoding(content: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    # Unmarked UTF-16 gives itself away: every other byte of Latin text is zero.
    even, odd = content[0:400:2], content[1:400:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > len(high) / 2 and low.count(0) <= len(low) / 20:
            return encoding
    return "utf-8"


def _decode(content: bytes, path: FilePath) -> str:
    encoding = _encoding(content)
    try:
        return content.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8" or content.startswith(codecs.BOM_UTF8):
            raise InputError(
                f"{path} starts as {encoding.upper()} text, but is damaged or cut short."
            ) from error
        first_odd = error.start
    if b"\x00" in content:
        raise InputError(f"{path} is not a text file: it holds zero bytes.")
    line = content.count(b"\n", 0, first_odd) + 1
    # Windows-1252 text hardly ever forms valid UTF-8 by chance, so this is UTF-8 with stray bytes in it.
    patched = content.decode(errors="replace")
    if len(re.findall("[^\\x00-\\x7f]", patched)) >= 2 * patched.count("\ufffd"):
        raise InputError(f"{path} is UTF-8, but line {line} has a byte that is not. Retype that line.")
    try:
        text = content.decode("cp1252")
    except UnicodeDecodeError as error:
        raise InputError(
            f"{path} is neither UTF-8 (see line {line}) nor Windows-1252. Save it as UTF-8."
        ) from error
    sample = text[max(first_odd - 12, text.rfind("\n", 0, first_odd) + 1) : first_odd + 12].splitlines()[0]
    warn(
        f"{path} is not UTF-8, and was read as Windows-1252: line {line} has {sample!r}. "
        "If that looks wrong, save the file as UTF-8."
    )
    return text
