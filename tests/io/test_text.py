import bz2
import gzip
import lzma

import pytest

from structdca.errors import InputError, StructDCAWarning, TooLargeError
from structdca.io import text
from structdca.io.text import read_text

CLEAN = "name,Größe\nJosé,1\n"


def saved(tmp_path, content):
    path = tmp_path / "file.txt"
    path.write_bytes(content)
    return path


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_encodings_and_line_endings(tmp_path, encoding, ending):
    assert read_text(saved(tmp_path, CLEAN.replace("\n", ending).encode(encoding))) == CLEAN


@pytest.mark.parametrize("packer", [gzip, bz2, lzma])
def test_compression_is_found_by_content_and_damage_is_refused(tmp_path, packer):
    packed = packer.compress(CLEAN.encode("utf-16"))
    assert read_text(saved(tmp_path, packed)) == CLEAN
    with pytest.raises(InputError, match="cut short"):
        read_text(saved(tmp_path, packed[:-9]))


def test_windows_1252_is_read_with_a_warning_that_shows_the_result(tmp_path):
    with pytest.warns(StructDCAWarning, match="line 1 has 'name,Größe'"):
        assert read_text(saved(tmp_path, CLEAN.encode("cp1252"))) == CLEAN


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.encode() + b"caf\xe9,2\n", "UTF-8, but line 3"),
        (b"a,b\n\x81\x8d,1\n", "neither UTF-8"),
        (b"PK\x03\x04rest", "Excel"),
        (gzip.compress(b"X\n\x00\x00\x00\x03"), "R data file"),
        (b"a,b\n1,2\x00\n", "not a text file"),
        (CLEAN.encode("utf-16")[:-1], "UTF-16"),
    ],
    ids=["stray byte", "other code page", "workbook", "rds", "zero byte", "half a character"],
)
def test_what_is_not_text_is_refused(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read_text(saved(tmp_path, content))


def test_a_missing_file_and_a_folder(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        read_text(tmp_path / "absent.csv")
    with pytest.raises(InputError, match="folder"):
        read_text(tmp_path)


def test_the_size_limit_counts_unpacked_bytes(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "MAX_TEXT_BYTES", 1000)
    with pytest.raises(TooLargeError, match="limit"):
        read_text(saved(tmp_path, gzip.compress(b"1\n" * 1000)))
