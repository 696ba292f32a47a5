import subprocess
import sys

import pytest

import structdca as sd
from structdca.cli.output import check_outputs, write_all


def python(*arguments):
    return subprocess.run([sys.executable, *arguments], capture_output=True, text=True, check=True)


def test_version():
    assert python("-m", "structdca", "--version").stdout.split() == ["structdca", sd.__version__]


def test_help_loads_no_heavy_library():
    done = python("-X", "importtime", "-m", "structdca", "fit", "--help")
    assert "--gene-sets" in done.stdout
    loaded = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert not loaded & {"numpy", "pandas", "scipy", "numba", "matplotlib"}


def test_no_command_lists_them(command):
    assert "predict" in command("", 2).out


def test_messages_name_options_and_not_arguments(command, tmp_path):
    (tmp_path / "data.tsv").write_text("x\ty\n1,234\t1\n5\t2\n")
    error = command("fit data.tsv --response y", 2).err
    assert error.startswith("structdca: error: ") and error.endswith("with --decimal.\n")


def test_files_are_written_all_or_none(tmp_path):
    def fail(path):
        raise OSError("full")

    (tmp_path / "a.txt").write_text("old")
    for folder in (tmp_path, tmp_path / "new/deeper"):
        with pytest.raises(OSError, match="full"):
            write_all(folder, {"a.txt": lambda path: path.write_text("new"), "b.txt": fail})
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("a.txt", "old")]


def test_an_input_is_recognised_behind_a_link(tmp_path):
    (tmp_path / "data.csv").write_text("")
    (tmp_path / "link.csv").symlink_to(tmp_path / "data.csv")
    with pytest.raises(sd.InputError, match="overwrite the input"):
        check_outputs([tmp_path / "link.csv"], [tmp_path / "data.csv"])
    with pytest.raises(sd.InputError, match="is a file, not a folder"):
        check_outputs([tmp_path / "data.csv/fit.nc"], [])
