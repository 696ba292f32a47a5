"""How the command turned columns into a model: kept in the saved fit, for `predict` to do the same."""

import json
from dataclasses import dataclass, field
from pathlib import Path

from structdca.errors import InputError

FIT_FILE = "fit.nc"
_ATTRIBUTE = "command_recipe"


@dataclass(frozen=True)
class ColumnCoding:
    """`covariates` gives each one's levels, or None for numbers. `classes` names the response's 0, 1...

    `fills` holds what stands in for each feature's missing values, and `id_map` the features' new names.
    `alleles` gives each variant's counted allele, and its other one.
    """

    covariates: dict[str, list[str] | None] = field(default_factory=dict)
    offset: str | None = None
    classes: list[str] | None = None
    strata: str | None = None
    normalize: bool = False
    fills: list[float] | None = None
    id_map: dict[str, str] | None = None
    collapse: str | None = None
    alleles: list[list[str]] | None = None

    def attach(self, path: Path) -> None:
        import h5netcdf

        with h5netcdf.File(path, "a") as saved:
            saved.attrs[_ATTRIBUTE] = json.dumps({key: value for key, value in vars(self).items() if value})


def read_coding(path: Path) -> ColumnCoding | None:
    """The coding in a saved fit, or None if the fit was saved from Python or R."""
    import h5netcdf

    with h5netcdf.File(path, "r") as saved:
        text = saved.attrs.get(_ATTRIBUTE)
    try:
        return None if text is None else ColumnCoding(**json.loads(text))
    except (TypeError, ValueError) as error:
        raise InputError(f"{path} is damaged, or was written by a later version of structdca.") from error


def fit_path(word: str) -> Path:
    """A saved fit, named directly or by its folder of results."""
    path = Path(word).expanduser()
    return path / FIT_FILE if path.is_dir() else path
