import csv

import numpy as np
import pandas as pd
import pytest

from structdca.errors import InputError, StructDCAWarning
from structdca.io.tables import read_cells, read_table, write_csv

pytestmark = pytest.mark.filterwarnings("error::structdca.errors.StructDCAWarning")

CLEAN = "sample,a,b b,y\n007,1.5,1234.25,3\nNA,-2.25,0.125,4\n1e5,0.5,2500,5\n"
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")
SAVED_AS = {
    "clean": CLEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", "|"),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": SEMICOLONS,
    "decimal commas and tabs": SEMICOLONS.replace(";", "\t"),
    "German thousands": SEMICOLONS.replace("1234,", "1.234,").replace("2500", "2.500"),
    "French thousands": SEMICOLONS.replace("1234,", "1\u202f234,"),
    "English thousands": CLEAN.replace("1234.25", '"1,234.25"').replace("2500", '"2,500"'),
    "declared delimiter": "sep=;\n" + SEMICOLONS,
    "title": "Trial 3\n" + CLEAN,
    "title with a comma": "Trial 3, spring\n\n" + SEMICOLONS,
    "title one cell short": "Trial 3, spring, final\n" + CLEAN,
    "padded titles": "Trial 3,,,\nExported,2024-01-05,,\n,,,\n" + CLEAN,
    "headings in two rows": "About,Genes,Genes,Outcome\n" + CLEAN,
    "comments": "# made by a script, v2\n" * 60 + CLEAN + "# end\n",
    "commented header": "# " + CLEAN,
    "blank rows": "\n" + CLEAN.replace("\n", "\n\n,,,\n"),
    "trailing delimiters": CLEAN.replace("\n", ",\n"),
    "trailing delimiters below the header": CLEAN.replace("\n", ",\n").replace("y,", "y"),
    "margin": "".join(f",{line},,\n" for line in CLEAN.splitlines()),
    "padding": CLEAN.replace(",", " , "),
    "quotes": "".join('"' + line.replace(",", '" , "') + '"\n' for line in CLEAN.splitlines()),
    "true minus": CLEAN.replace("-", "−"),
    "R's write.csv": CLEAN.replace("sample", '""'),
    "R's missing heading": CLEAN.replace("sample,", ""),
    "R's missing heading under a title": "Trial 3\n" + CLEAN.replace("sample,", "").replace(",", "\t"),
    "R's write.table": '"a" "b b" "y"\n"007" 1.5 1234.25 3\n"NA" -2.25 0.125 4\n"1e5" 0.5 2500 5\n',
    "row numbers in front": "".join(f"{i or ''},{line}\n" for i, line in enumerate(CLEAN.splitlines())),
    "names last": "a,b b,y,sample\n1.5,1234.25,3,007\n-2.25,0.125,4,NA\n0.5,2500,5,1e5\n",
}


@pytest.fixture
def read(tmp_path):
    def read(text, reader=read_table, **options):
        path = tmp_path / "table.csv"
        path.write_text(text, "utf-8")
        return reader(path, **options)

    return read


@pytest.mark.parametrize("form", SAVED_AS)
def test_tables_as_people_save_them(read, form):
    table = read(SAVED_AS[form])
    assert list(table.index) == ["007", "NA", "1e5"]
    assert table.to_dict("list") == {"a": [1.5, -2.25, 0.5], "b b": [1234.25, 0.125, 2500], "y": [3, 4, 5]}


@pytest.mark.parametrize("seed", range(40))
def test_random_tables_come_back_as_pandas_wrote_them(read, seed):
    rng = np.random.default_rng(seed)
    n, p = rng.integers(2, 60), rng.integers(1, 7)
    values = rng.normal(size=(n, p)) * 10.0 ** rng.integers(-20, 20, p)
    table = pd.DataFrame(values, [f"s;{i}, x" for i in range(n)], [f'g "{j}"' for j in range(p)])
    sep, decimal = [(",", "."), (";", ","), ("\t", "."), ("\t", ","), (",", ",")][seed % 5]
    title = "Results\n" * (seed % 3 == 0)
    found = read(title + table.to_csv(sep=sep, decimal=decimal, index_label=["", "id"][seed % 2]))
    assert list(found.index) == list(table.index) and list(found.columns) == list(table.columns)
    np.testing.assert_array_equal(found, values)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("y\n1,5\n2\n-0,25\n", {"y": [1.5, 2, -0.25]}),
        ("1\n-1\n1\n", {0: [1, -1, 1]}),
        ("Doses\ny\n1\n2\n", {"y": [1, 2]}),
        ("class\nType 1\nType 2\nType 1\nType 2\n", {"class": ["Type 1", "Type 2"] * 2}),
        ("s;y\na;1,5\nb;2,5\n", {"y": [1.5, 2.5]}),
        ('"x"\n"a",1\n"b",2\n', {"x": [1, 2]}),
        ("sample,1377,1748\n1,5,6\n2,7,8\n", {"1377": [5, 7], "1748": [6, 8]}),
        ("0,1,2\n5,6,7\n", {"0": [5], "1": [6], "2": [7]}),
        ("y,400.5\n1,2\n3,4\n", {"y": [1, 3], "400.5": [2, 4]}),
        ("class,x\nA,1\nB,2\nA,3\n", {"class": ["A", "B", "A"], "x": [1, 2, 3]}),
        ("x,z\nTRUE,1\nfalse,2\n", {"x": [1, 0], "z": [1, 2]}),
        ("x,z\n1.5,1\n2.5x,2\n3.5,3\n", {"x": ["1.5", "2.5x", "3.5"], "z": [1, 2, 3]}),
        ("x,z\n5%,1\n6%,2\n", {"x": ["5%", "6%"], "z": [1, 2]}),
        ("index,x\n1.5,2\n3.5,4\n", {"index": [1.5, 3.5], "x": [2, 4]}),
        ("lipid,BID\n1,2\n3,4\n", {"lipid": [1, 3], "BID": [2, 4]}),
        ("id,x\n#1,5\n#2,6\n#3,7\n", {"x": [5, 6, 7]}),
        ("id,x,z\n#1,5,1\nb,6,2\n", {"x": [5, 6], "z": [1, 2]}),
        ("id,note\na,x;y\nb,x;z\n", {"note": ["x;y", "x;z"]}),
    ],
)
def test_small_and_doubtful_tables(read, text, expected):
    assert read(text).to_dict("list") == expected


def test_a_table_with_no_header_keeps_its_first_row(read):
    with pytest.warns(StructDCAWarning, match="read as data"):
        assert read("1.5 2\n3 4\n5 6\n").to_numpy().tolist() == [[1.5, 2], [3, 4], [5, 6]]
    with pytest.warns(StructDCAWarning, match="read as data"):
        assert read("a,1\nb,0\n")[0].to_dict() == {"a": 1, "b": 0}
    assert list(read("1.5,2\n3,4\n", header=True).columns) == ["1.5", "2"]


def test_missing_values(read):
    table = read("id,x,z\na,NA,\nb,1,#N/A\nc,nan,2\n")
    np.testing.assert_array_equal(table, [[np.nan, np.nan], [1, np.nan], [np.nan, 2]])


def test_a_doubtful_separator_needs_the_option(read):
    text = "id\tx\na\t1,234\nb\t12\n"
    with pytest.raises(InputError, match=r"'1,234'.*decimal="):
        read(text)
    assert read(text, decimal=",")["x"].tolist() == [1.234, 12]
    assert read(text, decimal=".")["x"].tolist() == [1234, 12]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("a,b\n", "no rows"),
        ("id,x,x\na,1,2\n", "repeats the names 'x'"),
        ("id,x\na,1\na,2\n", "repeats the names 'a'"),
        ("id,x,z\na,1,2\nb,1,2\nc,1\n", "Line 4 .* 'c'.* 2 cells"),
        ("id,x,z\na,1,2\nb,1,2,3\nc,1,2\n", "Line 3 .* 4 cells"),
        ('id,x\na,1\nb,"2\nc,3\n', "Line 3 .* quotation"),
        ("id,x,,z\na,1,2,3\n", "Column 3 .* no heading"),
        ("id,x\na,1\n,2\n", "line 3 .* no name"),
        ("id,x\na,1\nb,2\nTotal,3\n", "'Total'"),
    ],
)
def test_refusals_name_the_cause(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_choosing_the_names(read):
    assert list(read("x,code\n1,01\n2,02\n", row_names="code").index) == ["01", "02"]
    assert list(read("id,x\n1,5\n2,6\n", row_names=False).columns) == ["id", "x"]
    with pytest.raises(InputError, match="no column 'code'"):
        read(CLEAN, row_names="code")


def test_features_in_rows(read):
    text = "NAME\tabout\ts1\ts2\nTP53\tna\t1\t2\nMYC\tan oncogene\t3\t4\nclass\tna\tALL\tAML\n"
    table = read(text, transpose=True)
    assert list(table.index) == ["s1", "s2"]
    assert table.to_dict("list") == {"TP53": [1, 2], "MYC": [3, 4], "class": ["ALL", "AML"]}


def test_features_in_rows_with_names_last_or_a_total(read):
    text = "s1,s2,gene\n1,2,TP53\n3,4,MYC\n"
    assert read(text, transpose=True).to_dict("list") == {"TP53": [1, 2], "MYC": [3, 4]}
    with pytest.raises(InputError, match="'Total'"):
        read(text + "4,6,Total\n", transpose=True)


def test_cells_keep_their_text_and_line_numbers(read):
    cells = read('Title\n\nx;x;z\n007; 1,50 ;"a\nb"\n\nNA;;c\n', read_cells)
    assert list(cells.columns) == ["x", "x", "z"] and list(cells.index) == [4, 7]
    assert cells.to_numpy().tolist() == [["007", "1,50", "a\nb"], ["NA", "", "c"]]


@pytest.mark.parametrize("names_in_index", [True, False])
def test_parquet(tmp_path, names_in_index):
    table = pd.DataFrame({"sample": [7.0, 8.0], "x": np.float32([1, 2]), "flag": [True, False]})
    (table.set_index("sample") if names_in_index else table).to_parquet(tmp_path / "table")
    found = read_table(tmp_path / "table")
    assert list(found.index) == ["7", "8"] and found.to_dict("list") == {"x": [1, 2], "flag": [True, False]}
    assert read_table(tmp_path / "table", transpose=True).to_dict("list") == {"7": [1, 1], "8": [2, 0]}
    (tmp_path / "cut.parquet").write_bytes((tmp_path / "table").read_bytes()[:-20])
    with pytest.raises(InputError, match="Parquet"):
        read_table(tmp_path / "cut.parquet")


def test_written_names_are_no_formulas_and_come_back(tmp_path):
    names = ["=1+1", "+cmd", "-x", "@SUM(A1)", "'=kept", "a;=b", 'say "hi"', "Größe", "007"]
    table = pd.DataFrame({"=x": np.linspace(-1, 1, 9) / 3, "note": pd.Categorical(names)}, names)
    write_csv(table.rename_axis("name"), tmp_path / "out.csv")
    with open(tmp_path / "out.csv", encoding="utf-8-sig", newline="") as stream:
        cells = [cell for row in csv.reader(stream, quoting=csv.QUOTE_NONNUMERIC) for cell in row]
    assert not [cell for cell in cells if isinstance(cell, str) and cell[0] in "=+-@"]
    assert (tmp_path / "out.csv").read_bytes().startswith(b"\xef\xbb\xbf")
    found = read_table(tmp_path / "out.csv")
    assert list(found.index) == names and found.to_dict("list") == table.to_dict("list")


def test_a_wide_real_table_equals_pandas(data_dir):
    path = data_dir / "bio/leukemia/X.csv.gz"
    found, expected = read_table(path), pd.read_csv(path, index_col=0)
    assert list(found.columns) == list(expected.columns) and list(found.index) == list(expected.index)
    np.testing.assert_allclose(found, expected, rtol=1e-14)
