"""What each format wrote still opens, and what commit 598880d computed is still computed. See `write.py`."""

import gzip
import json
import pickle
from importlib import import_module
from pathlib import Path

import pytest
from numpy.testing import assert_allclose
from routes import KEPT, SEEDS, outcome
from write import figures

import structdca as sd

FOLDERS = {version: Path(__file__).parent / f"format_{version}" for version in (1, 2)}
FIGURES = {version: json.loads((folder / "figures.json").read_text()) for version, folder in FOLDERS.items()}
ROUTES = json.loads((FOLDERS[1] / "routes.json").read_text())
PICKLES = {
    (version, name): pickled
    for version, folder in FOLDERS.items()
    for name, pickled in pickle.loads(gzip.decompress((folder / "pickles.gz").read_bytes())).items()
}
SAVED = [
    (version, path.name.split(".")[0])
    for version in FOLDERS
    for path in sorted(FOLDERS[version].glob("*.nc.gz"))
]


@pytest.mark.filterwarnings("ignore:Trying to unpickle estimator")
@pytest.mark.parametrize(("version", "name"), PICKLES)
def test_a_pickle_opens_whole(version, name):
    thing = pickle.loads(PICKLES[version, name])
    assert repr(thing)
    for copy in (thing, pickle.loads(pickle.dumps(thing))):
        assert_allclose(figures(copy, version), FIGURES[version][name], 1e-6, 1e-9)


@pytest.mark.parametrize(("version", "name"), SAVED)
def test_a_saved_fit_opens_whole(version, name, tmp_path):
    (tmp_path / "fit.nc").write_bytes(gzip.decompress((FOLDERS[version] / f"{name}.nc.gz").read_bytes()))
    assert_allclose(figures(sd.load(tmp_path / "fit.nc"), version), FIGURES[version][name], 1e-7, 1e-10)


@pytest.mark.parametrize("name", KEPT)
def test_a_route_keeps_its_result(name):
    for seed, expected in zip(SEEDS, ROUTES[name], strict=True):
        found = outcome(KEPT[name](seed))
        assert found["selected"] == expected["selected"]
        assert found["loss"] == pytest.approx(expected["loss"], abs=1e-4)


def test_a_fixed_background_hides_no_set_that_the_release_found():
    # Commit 598880d reaches this loss. A search that has the background from its start ends 0.69 higher.
    assert KEPT["bounds, binomial sets"](30).loss < 53.9046 + 1e-3


@pytest.mark.parametrize(
    "path",
    [
        "inclusion.sample_inclusion",
        "inclusion.Inclusion",
        "io.tables.read_cells",
        "io.tables.read_table",
        "io.matrices.read_arrays",
        "io.matrices.read_matrix_market",
        "io.expression.read_expression",
        "r.entry.handle",
        "result.Fit",
        "spatial.fit_hazard",
        "spatial.georeference.with_crs",
        "spatial.hazard.fit_hazard",
    ],
)
def test_a_released_import_path_works(path):
    module, name = path.rsplit(".", 1)
    assert callable(getattr(import_module(f"structdca.{module}"), name))
