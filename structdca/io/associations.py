"""Read the results of an association study, as PLINK, REGENIE, SAIGE, METAL and others write them."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.special import ndtri_exp

from structdca.errors import InputError, listing, quote
from structdca.io.cells import Cells, split_table
from structdca.io.tables import is_parquet, read_table
from structdca.io.text import FilePath, read_text

# Each role's headings, best first, in lower case and without punctuation.
_HEADINGS = {
    "variant": "snp rsid id variantid variant markername markerid snpid marker name rs rsids",
    "z": "z zscore zscores zstat zvalue",
    "beta": "beta b effect effectsize estimate logor logodds slope bhat",
    "odds_ratio": "or oddsratio hazardratio",
    "se": "se stderr standarderror stderror sebeta betase logorse slopese shat",
    "t": "tstat stat t tvalue",
    "p": "p pvalue pval",
    "n": "n obsct nmiss samplesize ntotal totaln totalsamplesize nsamples neff",
    "effect_allele": "effectallele ea a1 allele1 testedallele alt",
    "other_allele": "otherallele noneffectallele nea oa omitted a2 allele2 allele0 a0 ref",
    "test": "test",
}


def split_columns(path: FilePath, header: bool | None) -> Cells:
    """A table's cells. These tools often part them by runs of spaces, or by tabs and spaces together."""
    if is_parquet(path):
        frame = read_table(path, allow_repeats=True)
        return split_table(frame.to_csv(index=not isinstance(frame.index, pd.RangeIndex)), str(path), True)
    text = read_text(path)
    cells = split_table(text, str(path), header)
    if cells.width > 1 or not len(cells.lines) or " " not in cells.row(0)[0]:
        return cells
    return split_table(
        re.sub(r"(?m)^ +| +$", "", re.sub(" +", " ", text)).replace(" ", "\t"), str(path), header
    )


def plain_heading(heading: str) -> str:
    return re.sub(r"[\W_]", "", heading).lower()


def read_associations(path: FilePath, columns: Mapping[str, str], decimal: str | None) -> pd.DataFrame:
    """A row for each variant: `z`, and `n`, `effect_allele` and `other_allele` if the file has them.

    `columns` gives headings by role. A file that names no variants gets a RangeIndex.
    """
    cells = split_columns(path, True)
    if not len(cells.lines):
        raise InputError(f"{path} has a header, but no rows under it.")
    places = _places(cells, columns)

    def text(role: str) -> np.ndarray:
        return cells.column(places[role])

    table = _numbers(cells, places, columns, decimal)
    for role in {"effect_allele", "other_allele"} & set(places):
        table[role] = pd.Series(text(role)).str.upper()
    if {"effect_allele", "other_allele", "alt"} <= set(places):
        # PLINK 2 tests whichever of REF and ALT is rarer.
        same = table["effect_allele"] == table["other_allele"]
        table.loc[same, "other_allele"] = pd.Series(text("alt")).str.upper()
    if "variant" in places:
        table.index = pd.Index(text("variant"), name="variant")
    # PLINK adds a row for each covariate.
    return table[text("test") == "ADD"] if "test" in places and "ADD" in text("test") else table


def _places(cells: Cells, columns: Mapping[str, str]) -> dict[str, int]:
    header = cells.header or []
    plain, places = list(map(plain_heading, header)), {}
    for role, headings in (_HEADINGS | {"alt": "alt"}).items():
        if found := [name for name in headings.split() if name in plain]:
            if plain.count(found[0]) > 1 and role not in columns:
                raise InputError(
                    f"{cells.source} has several columns headed {quote(header[plain.index(found[0])])}."
                )
            places[role] = plain.index(found[0])
    if "afallele2" in plain and {"allele1", "allele2"} <= set(plain):
        # SAIGE alone gives the effect of its second allele.
        places |= {"effect_allele": plain.index("allele2"), "other_allele": plain.index("allele1")}
    if not header[0] and not all(name.isdecimal() for name in cells.column(0)):
        places.setdefault("variant", 0)
    for role, name in columns.items():
        if role not in _HEADINGS:
            raise InputError(f"{quote(role)} is no role of a column. Choose from {listing(_HEADINGS, 20)}.")
        if name not in header:
            raise InputError(f"{cells.source} has no column {quote(name)}. It has {listing(header, 20)}.")
        places[role] = header.index(name)
    return places


def _numbers(
    cells: Cells, places: dict[str, int], chosen: Mapping[str, str], decimal: str | None
) -> pd.DataFrame:
    def column(role: str) -> np.ndarray:
        values, unread = cells.numbers([places[role]], decimal)
        if role in ("odds_ratio", "se", "p", "n"):
            unread |= (values < 0) | (values > 1) & (role == "p")
        if unread.any():
            row = int(unread.argmax())
            raise InputError(
                f"Line {cells.lines[row]} of {cells.source} has {quote(cells.row(row)[places[role]])} as its "
                f"{role.replace('_', ' ')}, which cannot be."
            )
        return values[:, 0]

    # A column headed Tstat may hold a score that is not standardised, so an estimate and its error go first.
    ways = [["z"], ["beta", "se"], ["odds_ratio", "se"], ["t"], ["beta", "p"], ["odds_ratio", "p"]]
    ways = [way for way in ways if set(way) <= set(places)]
    if not ways:
        raise InputError(
            f"{cells.source} needs a column of z-scores, or of effects with their standard errors. It has "
            f"{listing(cells.header or [], 20)}. Name them as in --columns z=NAME, or beta=NAME se=NAME."
        )
    way = max(ways, key=lambda way: len(set(way) & set(chosen)))
    with np.errstate(divide="ignore", invalid="ignore"):
        z = np.log(column(way[0])) if way[0] == "odds_ratio" else column(way[0])
        if "se" in way:
            z = z / column("se")
        elif "p" in way:
            if (vanished := column("p") == 0).any():
                raise InputError(
                    f"Line {cells.lines[vanished.argmax()]} of {cells.source} has a p-value too small for "
                    "a z-score. The table needs standard errors."
                )
            z = -np.sign(z) * ndtri_exp(np.log(column("p") / 2))
    return pd.DataFrame({"z": z} | ({"n": column("n")} if "n" in places else {}))
