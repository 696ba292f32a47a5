import numpy as np
import pandas as pd
import pytest

from structdca.errors import InputError, StructDCAWarning
from structdca.io.datasets import read_dataset
from structdca.io.expression import read_cls, read_expression, read_gct

pytestmark = pytest.mark.filterwarnings("error::structdca.errors.StructDCAWarning")

BODY = "Name\tDescription\t007\ts2\np1\tTP53\t1.5\t2\np2\tMYC\t3\t-4.25\np3\tTP53\t5\t0\n"
GCT = "#1.2\n3\t2\n" + BODY
GCT_13 = "#1.3\n3\t2\t1\t2\n" + BODY.replace("\np1", "\ndose\tna\t0.5\t-666\nline\tna\tA\tB\np1")


def saved(tmp_path, text):
    (tmp_path / "file").write_text(text)
    return tmp_path / "file"


@pytest.mark.parametrize(
    "text",
    [
        GCT,
        GCT_13,
        "#1.2\t\t\t\n3\t2\t\t\n" + BODY,
        "#1.2\n3 2\n" + BODY.replace("\n", "\t\n\n"),
        "#1.2\n3\t2\n" + BODY.replace(".", ","),
        "#1.2,,,\n3,2,,\n" + BODY.replace("\t", ","),
    ],
)
def test_gct_has_samples_in_rows(tmp_path, text):
    table = read_gct(saved(tmp_path, text))
    assert list(table.index) == ["007", "s2"]
    assert table.to_dict("list") == {"p1": [1.5, 2], "p2": [3, -4.25], "p3": [5, 0]}


@pytest.mark.parametrize("text", [GCT, GCT_13, "#1.2,,,\n3,2,,\n" + BODY.replace("\t", ",")])
def test_gct_is_known_under_another_name(tmp_path, text):
    assert read_dataset(saved(tmp_path, text)).to_frame()["p2"].to_dict() == {"007": 3, "s2": -4.25}


def test_feature_annotations(tmp_path):
    expression = read_expression(saved(tmp_path, GCT))
    assert expression.feature_annotations.iloc[:, 0].tolist() == expression.values.columns.tolist()
    assert expression.feature_annotations.shape == (3, 2)


def test_sample_annotations(tmp_path):
    annotations = read_expression(saved(tmp_path, GCT_13)).sample_annotations
    np.testing.assert_array_equal(annotations["dose"], [0.5, np.nan])
    assert annotations["line"].to_dict() == {"007": "A", "s2": "B"}


def test_repeated_genes_are_refused_or_merged(tmp_path):
    path = saved(tmp_path, GCT)
    with pytest.raises(InputError, match=r"'TP53'.*collapse="):
        read_gct(path, feature_names="Description")
    assert read_gct(path, feature_names="Description", collapse="max")["TP53"].tolist() == [5, 2]
    assert read_gct(path, feature_names="Description", collapse="mean")["TP53"].tolist() == [3.25, 1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (BODY, "not a GCT"),
        ("#1.2\n" + BODY, "second line"),
        ("#1.2\n4\t2\n" + BODY, "declares 4 rows of values, but has 3"),
        ("#1.2\n3\t5\n" + BODY, "declares 5 samples"),
        (GCT.replace("-4.25", "low"), "Line 5 .* 'low' .* 's2'"),
        (GCT.replace("007", "s2"), "repeats the names 's2'"),
        (GCT[:-3], "Line 6"),
    ],
)
def test_broken_gct(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read_gct(saved(tmp_path, text))


@pytest.mark.parametrize(
    "labels",
    ["WT MUT MUT WT", "0 1 1 0", "1 2 2 1", "z a a z", "wt\tmut\tmut\twt\t", "WT MUT\nMUT  WT", "0,1,1,0"],
)
def test_cls_labels(tmp_path, labels):
    classes = read_cls(saved(tmp_path, f"4 2 1\n#WT MUT\n{labels}\n"))
    assert list(classes) == ["WT", "MUT", "MUT", "WT"] and list(classes.cat.categories) == ["WT", "MUT"]


def test_cls_numbers_that_the_two_conventions_read_differently(tmp_path):
    with pytest.warns(StructDCAWarning, match="label 0 was read as 'WT'"):
        assert list(read_cls(saved(tmp_path, "3 2 1\n# WT MUT\n1 0 0\n"))) == ["MUT", "WT", "WT"]


def test_numeric_cls(tmp_path):
    assert read_cls(saved(tmp_path, "#numeric\n#dose\n1.5 2\n-3\n")).tolist() == [1.5, 2, -3]
    path = saved(tmp_path, "#numeric\n#dose\n1 2\n#time\n3 4\n")
    assert read_cls(path, name="time").tolist() == [3, 4]
    with pytest.raises(InputError, match="'dose', 'time'"):
        read_cls(path)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("A B\n", "not a CLS"),
        ("3 2 1\n# A B\nA B\n", "declares 3 samples, but has 2"),
        ("2 3 1\n# A B\nA B\n", "declares 3 classes"),
        ("3 2 1\n# A B\nA B C\n", "has the labels 'A', 'B', 'C'"),
        ("#numeric\n#dose\n1 high\n", "'high'"),
    ],
)
def test_broken_cls(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read_cls(saved(tmp_path, text))


@pytest.mark.parametrize(
    ("name", "annotation_rows", "annotation_columns"),
    [("Leukemia_hgu95av2", 0, 1), ("test_p100", 19, 11), ("test_v1point2_n5x10", 0, 1)],
)
def test_real_gct_equals_pandas(data_dir, name, annotation_rows, annotation_columns):
    path = data_dir / f"bio/gct_cls/{name}.gct"
    skipped = [0, 1, *range(3, 3 + annotation_rows)]
    expected = pd.read_csv(path, sep="\t", skiprows=skipped, index_col=0).iloc[:, annotation_columns:].T
    found = read_gct(path)
    assert list(found.index) == list(expected.index) and list(found.columns) == list(expected.columns)
    np.testing.assert_allclose(found, expected, rtol=1e-12)
