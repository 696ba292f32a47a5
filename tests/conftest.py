import os
from pathlib import Path

import pytest

os.environ.setdefault("MPLBACKEND", "Agg")


@pytest.fixture(scope="session")
def data_dir():
    """The folder of real data sets, which holds bio/ and geo/."""
    folder = os.environ.get("STRUCTDCA_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("real data not found: set STRUCTDCA_DATA to the folder that holds bio/ and geo/")
    return Path(folder)
