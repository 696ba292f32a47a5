import gzip

import numpy as np
import pytest
import scipy.io
import scipy.sparse

from structdca.errors import InputError, TooLargeError
from structdca.io.matrices import read_arrays, read_matrix_market

X = np.array([[1.5, 0, 0], [0, 0, -2.25]])
BANNER = "%%MatrixMarket matrix coordinate real general\n"


def test_dense_arrays(tmp_path):
    np.save(tmp_path / "a.npy", X)
    np.savez(tmp_path / "b.npz", X)
    np.savez_compressed(tmp_path / "c.npz", X=X, y=[1, 2], feature_names=["a", "b", "c"])
    for name in ("a.npy", "b.npz", "c.npz"):
        np.testing.assert_array_equal(read_arrays(tmp_path / name)["X"], X)
    assert list(read_arrays(tmp_path / "c.npz")["feature_names"]) == ["a", "b", "c"]


@pytest.mark.parametrize("layout", ["csr", "csc", "coo", "dia", "bsr"])
def test_sparse_npz_stays_sparse(tmp_path, layout):
    scipy.sparse.save_npz(tmp_path / "x.npz", scipy.sparse.csr_array(X).asformat(layout))
    arrays = read_arrays(tmp_path / "x.npz")
    assert list(arrays) == ["X"]
    np.testing.assert_array_equal(arrays["X"].toarray(), X)


def test_objects_and_damage_are_refused(tmp_path):
    path = tmp_path / "x.npz"
    np.savez(path, X=X, feature_names=np.array(["a", "b", "c"], object))
    with pytest.raises(InputError, match=r"'feature_names' .* Python objects"):
        read_arrays(path)
    np.savez(path, format="csr", shape=[1, 2], data=[1.0], indices=[7], indptr=[0, 1])
    with pytest.raises(InputError, match="damaged"):
        read_arrays(path)
    path.write_bytes(path.read_bytes()[:-30])
    with pytest.raises(InputError, match="damaged"):
        read_arrays(path)


def test_a_declared_size_is_checked_before_allocating(tmp_path):
    with open(tmp_path / "x.npy", "wb") as stream:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**7, 10**7)}
        np.lib.format.write_array_header_1_0(stream, header)
    with pytest.raises(TooLargeError):
        read_arrays(tmp_path / "x.npy")
    (tmp_path / "x.mtx").write_text(f"{BANNER}{10**7} {10**7} {10**13}\n1 1 1\n")
    with pytest.raises(TooLargeError):
        read_matrix_market(tmp_path / "x.mtx")


@pytest.mark.parametrize("matrix", [X, scipy.sparse.coo_array(X), scipy.sparse.coo_array(X.T @ X)])
def test_matrix_market(tmp_path, matrix):
    path = tmp_path / "x.mtx"
    scipy.io.mmwrite(path, matrix, comment="a note")
    path.write_bytes(gzip.compress(path.read_text().replace("\n", "\r\n").encode("utf-8-sig")))
    found = read_matrix_market(path)
    assert scipy.sparse.issparse(found) == scipy.sparse.issparse(matrix)
    assert found.shape == matrix.shape and abs(found - matrix).max() == 0


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1 2\n3 4\n", "not a Matrix Market"),
        (BANNER + "2 2 1\n1 1 1,5\n", "Line 3"),
        (BANNER.replace("real", "integer") + "2 2 1\n1 1 1.5\n", "Line 3"),
        *(
            (BANNER + f"2 2 2\n2 2 1\n1 {rest}\n", "Line 4")
            for rest in ("1 1 200", "1 3-", "1 1.2.3", "1.0 5")
        ),
        (BANNER + "2,2,1\n1 1 1\n", "Line 2"),
        (BANNER.replace("real", "pattern") + "2 2 1\n1 1 5\n", "Line 3"),
        (BANNER.replace("general", "symmetric") + "2 2 2\n1 2 5\n2 1 5\n", "twice"),
        ("%%MatrixMarket matrix array real symmetric\n2 2\n1\n3\n", "cut short"),
        (BANNER + "2 2 2\n1 1 1.5\n", "cut short"),
        (BANNER + "2 2 1\n3 1 1.5\n", "damaged"),
        (BANNER.replace("real", "complex") + "2 2 1\n1 1 1 1\n", "complex"),
    ],
)
def test_broken_matrix_market(tmp_path, text, message):
    (tmp_path / "x.mtx").write_text(text)
    with pytest.raises(InputError, match=message):
        read_matrix_market(tmp_path / "x.mtx")
