"""AnnData, as an object and as a file, and the outputs of Cell Ranger."""

import gzip
import io

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse

import structdca as sd
from structdca.errors import InputError, StructDCAWarning

COUNTS = scipy.sparse.csc_array([[1, 3, 0, 6], [0, 1, 2, 0], [9, 9, 9, 9]])
BARCODES = ["AAAC-1", "AAAG-1", "AACC-1", "AAGG-1"]
FEATURES = [["ENSG01", "AAA", "Gene Expression"], ["ENSG02", "BBB", "Gene Expression"], ["CD3", "CD3", "ADT"]]


@pytest.fixture
def cells():
    anndata = pytest.importorskip("anndata")
    random = np.random.default_rng(0)
    X = (random.normal(size=(60, 20)) * (random.random((60, 20)) < 0.5)).astype(np.float32)
    donor = pd.Categorical(["p", "q", "r"] * 20)
    score = 2 * X[:, 3] + 4 * (donor == "q") + 0.3 * random.normal(size=60)
    obs = pd.DataFrame({"score": score, "donor": donor}, pd.Index([f"c{i}" for i in range(60)], dtype=object))
    var = pd.DataFrame(index=pd.Index([f"g{j}" for j in range(20)], dtype=object))
    var["symbol"] = pd.Categorical(var.index.str.upper())
    # anndata writes pandas 3's own type of text only on request.
    with anndata.settings.override(allow_write_nullable_strings=True):
        yield anndata.AnnData(scipy.sparse.csr_matrix(X), obs, var, layers={"doubled": 2 * X})


def indicators(cells):
    return pd.get_dummies(cells.obs["donor"], drop_first=True, dtype=float)


@pytest.mark.parametrize("form", ["sparse", "dense", "view", "backed", "file"])
def test_anndata_is_fitted_as_its_table_is(cells, form, tmp_path):
    import anndata

    cells.write_h5ad(tmp_path / "cells.h5ad")
    cells = cells[10:, 2:] if form == "view" else cells
    given = {
        "dense": lambda: anndata.AnnData(cells.to_df(), cells.obs),
        "backed": lambda: anndata.read_h5ad(tmp_path / "cells.h5ad", backed="r"),
        "file": lambda: sd.read_dataset(tmp_path / "cells.h5ad"),
    }.get(form, lambda: cells)()
    expected = sd.fit(cells.to_df(), cells.obs["score"], covariates=indicators(cells))
    found = sd.fit(given, "score", covariates=["donor"])
    assert found.coef.index[found.selected].tolist() == ["g3"]
    np.testing.assert_allclose(found.coef, expected.coef, 1e-4, 1e-6)


def test_new_cells_are_coded_as_the_fitted_ones_were(cells):
    fit = sd.fit(cells, "score", covariates="donor")
    new = cells[cells.obs["donor"] == "q"].copy()[:, cells.var_names[::-1]].copy()
    np.testing.assert_allclose(fit.predict(new), fit.fitted[new.obs_names], 1e-5)
    new.obs["donor"] = "s"
    with pytest.raises(InputError, match="level 's'"):
        fit.predict(new)


def test_annotations_that_cannot_be_used_are_named(cells):
    with pytest.raises(InputError, match=r"'Score' is not among .*'score', 'donor'"):
        sd.fit(cells, "Score")
    cells.obs["batch"] = [1, 2, 3] * 20
    with pytest.warns(StructDCAWarning, match="Are they labels"):
        sd.fit(cells, "score", covariates="batch")
    cells.obs.loc["c7", "donor"] = None
    with pytest.raises(InputError, match="'donor' is missing for the samples 'c7'"):
        sd.fit(cells, "score", covariates="donor")


def test_an_object_that_can_be_indexed_without_end_is_refused():
    class Endless:
        def __len__(self):
            return 300

        def __getitem__(self, _):
            return self

    with pytest.raises(InputError, match="Endless"):
        sd.fit(Endless(), np.arange(300.0))
    with pytest.raises(InputError, match="Endless"):
        sd.DCARegressor().fit(Endless(), np.arange(300.0))


def test_layers_and_other_names_of_an_h5ad_file(cells, tmp_path):
    path = tmp_path / "cells.h5ad"
    cells.raw = cells
    cells[:, :5].copy().write_h5ad(path)
    doubled = sd.read_dataset(path, layer="doubled", feature_column="symbol").to_frame()
    np.testing.assert_array_equal(doubled["G3"], 2 * cells.to_df()["g3"])
    assert sd.read_dataset(path, layer="raw").shape == (60, 20)
    with pytest.raises(InputError, match="has 'doubled', 'raw'"):
        sd.read_dataset(path, layer="counts")
    path.write_bytes(path.read_bytes()[:3000])
    with pytest.raises(InputError, match="cut short"):
        sd.read_dataset(path)


def write_folder(folder, prefix="", packed=True, features=FEATURES):
    matrix = io.BytesIO()
    scipy.io.mmwrite(matrix, COUNTS)
    contents = {
        "matrix.mtx": matrix.getvalue(),
        "barcodes.tsv": "\n".join(BARCODES).encode(),
        "features.tsv" if packed else "genes.tsv": "\n".join(map("\t".join, features)).encode(),
    }
    folder.mkdir(parents=True, exist_ok=True)
    for name, content in contents.items():
        (folder / f"{prefix}{name}{'.gz' * packed}").write_bytes(
            gzip.compress(content) if packed else content
        )


def write_h5(path, group="matrix", lists=("features/id", "features/name", "features/feature_type")):
    arrays = {"data": COUNTS.data, "indices": COUNTS.indices, "indptr": COUNTS.indptr, "shape": COUNTS.shape}
    arrays |= {"barcodes": np.array(BARCODES, "S")} | dict(
        zip(lists, np.array(FEATURES, "S").T, strict=False)
    )
    with h5py.File(path, "w") as file:
        for name, array in arrays.items():
            file[f"{group}/{name}"] = array


@pytest.mark.parametrize(
    "path", ["run", "geo/GSM1_matrix.mtx.gz", "spots", "spots/filtered_feature_bc_matrix.h5", "GSM1.h5.gz"]
)
def test_10x_outputs_give_genes_by_symbol(tmp_path, path):
    write_folder(tmp_path / "run/outs/filtered_feature_bc_matrix")
    write_folder(tmp_path / "geo", "GSM1_")
    (tmp_path / "spots").mkdir()
    write_h5(packed := tmp_path / "spots/filtered_feature_bc_matrix.h5")
    (tmp_path / "GSM1.h5.gz").write_bytes(gzip.compress(packed.read_bytes()))
    with pytest.warns(StructDCAWarning, match="'ADT'"):
        found = sd.read_dataset(tmp_path / path)
        assert sd.read_dataset(tmp_path / path, feature_column="id").features[1] == "ENSG02"
    assert scipy.sparse.issparse(found.values) and found.samples.tolist() == BARCODES
    assert found.to_frame().to_dict("list") == {"AAA": [1, 3, 0, 6], "BBB": [0, 1, 2, 0]}


def test_the_outputs_of_cell_ranger_2(tmp_path):
    write_folder(tmp_path / "hg19", packed=False, features=[row[:2] for row in FEATURES])
    write_h5(tmp_path / "old.h5", "hg19", ("genes", "gene_names"))
    for path in (tmp_path, tmp_path / "old.h5"):
        found = sd.read_dataset(path).to_frame()
        assert found.columns.tolist() == ["AAA", "BBB", "CD3"]
        np.testing.assert_array_equal(found, COUNTS.toarray().T)


def test_10x_folders_that_are_in_doubt_are_refused(tmp_path):
    write_folder(tmp_path, "GSM1_", features=FEATURES[:2])
    with pytest.raises(InputError, match="lists 2 features"):
        sd.read_dataset(tmp_path)
    write_folder(tmp_path, "GSM2_")
    with pytest.raises(InputError, match="several matrices"):
        sd.read_dataset(tmp_path)


def test_a_dataset_is_fitted_with_the_names_of_its_annotations(tmp_path):
    random = np.random.default_rng(2)
    X = pd.DataFrame(random.normal(size=(40, 6)), columns=list("abcdef"))
    about = pd.DataFrame({"y": 2 * X["c"] + random.normal(size=40), "age": random.normal(size=40)})
    X.join(about).to_csv(tmp_path / "data.csv", index=False)
    data = sd.read_dataset(tmp_path / "data.csv", annotations=["y", "age"])
    expected = sd.fit(X, about["y"], covariates=about[["age"]])
    np.testing.assert_allclose(sd.fit(data, "y", covariates="age").coef, expected.coef, 1e-6, 1e-9)


IDS = ["ENSG00000000001", "ENSG00000000002", "CD3"]
LISTED = [[name, *row[1:]] for name, row in zip(IDS, FEATURES, strict=True)]


@pytest.mark.parametrize(
    "features",
    [
        [[",".join(row)] for row in LISTED],
        [[" ".join(row)] for row in LISTED],
        [["100", "chr1", *row[::-1]] for row in LISTED],
        [[row[1], row[0], row[2]] for row in LISTED],
        [[*LISTED[0][:2], "GENE EXPRESSION"], *LISTED[1:]],
        [["", "id", "name", "type"], *([str(at), *row] for at, row in enumerate(LISTED))],
    ],
    ids=["commas", "spaces", "reversed", "symbols first", "capitals", "numbered"],
)
def test_a_list_of_features_that_was_saved_again(tmp_path, features):
    write_folder(tmp_path, features=features)
    with pytest.warns(StructDCAWarning, match="'ADT'"):
        assert sd.read_dataset(tmp_path).features.tolist() == ["AAA", "BBB"]
        assert sd.read_dataset(tmp_path, feature_column="id").features.tolist() == IDS[:2]


@pytest.mark.parametrize(
    ("header", "line"), [('"x"\n', '"{}" "{}"\n'), (",x\n", "{},{}\n"), ("", "{}\t{}\n")]
)
def test_barcodes_after_row_numbers(tmp_path, header, line):
    write_folder(tmp_path, packed=False, features=[row[:2] for row in FEATURES])
    (tmp_path / "barcodes.tsv").write_text(header + "".join(map(line.format, range(1, 5), BARCODES)))
    assert sd.read_dataset(tmp_path).samples.tolist() == BARCODES


def test_a_header_does_not_stand_in_for_a_lost_barcode(tmp_path):
    write_folder(tmp_path, packed=False)
    (tmp_path / "barcodes.tsv").write_text("\n".join(["barcode", *BARCODES[:3]]))
    with pytest.raises(InputError, match="3 barcodes"):
        sd.read_dataset(tmp_path)


def test_an_unfinished_download_of_full_size_is_refused(tmp_path):
    write_h5(path := tmp_path / "cells.h5")
    path.write_bytes(path.read_bytes()[:2000].ljust(path.stat().st_size, b"\0"))
    with pytest.raises(InputError, match="damaged"):
        sd.read_dataset(path)
