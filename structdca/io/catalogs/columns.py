"""Which column of a catalog holds what, told from the names that agencies use."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from typing import Any

from structdca.errors import InputError, listing

_SCALES = ("mw", "m", "ml", "mj", "mjma", "ms", "mb", "md")
# Within a role, an earlier name wins.
_ALIASES = {
    "longitude": "longitude lon long lng londef lond lonr evlo xlon longitud longitudine boylam 経度 经度",
    "latitude": "latitude lat latit latdef latd latr evla ylat latitud latitudine enlem 緯度 纬度",
    "time": "origintime datetime timestring time origindatetime otime ot eventtime timestamp isotime "
    "dateandtime datetimestamp utc timeorigin tempoorigine hhmmssss hhmmss hrmnsec hms hrmn hhmm hrmin hrmm "
    "hhmn hhmmsscc hora heure zeit uhrzeit ora saat oluszamani",
    "date": "date origindate eventdate yyymmdd yyyymmdd fecha datum tarih olustarihi tgl tanggal origin",
    "year": "year yr yyyy yy decimalyear decyear anno ano annee jahr",
    "month": "month mo mon mese mes mois monat",
    "day": "day da dy dd giorno dia jour",
    "day_of_year": "dayofyear doy jday julday julianday yday",
    "hour": "hour ho hr hh hours hrs stunde",
    "minute": "minute mi min mn minutes mins minuto minuti minutos",
    "second": "second se sec sc ss seconds secs secondo secondi seconde segundo segundos sekunde",
    "millisecond": "millisecond milliseconds msec",
    "magnitude": "magnitude mag prefmag preferredmagnitude magnitudevalue mwdef magnitud magnitudo xm "
    + " ".join(_SCALES),
    "depth": "depth dep depdef depr evdp focaldepth hypocentraldepth profundidad profondita profondeur "
    "tiefe derinlik prof der 深さ 深度",
    "event_id": "eventid publicid evid eqid id unid",
    "event_type": "eventtype evtype etype type et",
    "magnitude_type": "magnitudetype magtype",
    "updated": "updated modificationtime lastupdate",
}
ROLES = tuple(_ALIASES)
DATE_PARTS = ("year", "month", "day", "hour", "minute", "second")
# Names that mean a part of a time only beside its other parts: alone, M is a magnitude and H a depth.
_IN_COMPANY = {
    "year": "y",
    "month": "m mm mn",
    "day": "d tag",
    "hour": "h hora heure ora saat std",
    "minute": "m mm",
    "second": "s seg sek",
}
_RUNS = (
    DATE_PARTS[:3],
    ("day", "month", "year"),
    ("month", "day", "year"),
    DATE_PARTS[3:],
    ("day", "hour", "minute"),
    ("date", "hour", "minute"),
)
_PROJECTED = (("x", "y"), ("easting", "northing"))
_RANK = {alias: (role, rank) for role, text in _ALIASES.items() for rank, alias in enumerate(text.split())}
# Words that qualify a name and leave its meaning alone, as in "Depth/Km" and "Time UTC".
_QUALIFIERS = re.compile(
    r"utc|gmt|ut|z|local|jst|k?m|(kilo)?met(er|re)s|in|deg(rees?)?|dd|decimal|[nsew]|north|south|east|west|"
    r"wgs84|event|origin|epicent(er|re)"
)

Columns = Mapping[str, str | int | None]


def words(name: str) -> list[str]:
    plain = "".join(c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))
    return re.findall(r"[^\W_]+", plain.lower())


def role_of(name: str) -> str:
    """The role that a column's name suggests, or "" if it suggests none."""
    return found[0] if (found := _ranked_role(name)) else ""


def _ranked_role(name: str) -> tuple[str, tuple[int, int]] | None:
    """The role that a column's name suggests, and a rank that is lower for a surer match."""
    parts = words(name)
    bare = words(re.sub(r"\(.*?\)|\[.*?\]", " ", name))
    spellings = [
        parts,
        *([word for word in some if not _QUALIFIERS.fullmatch(word)] for some in (parts, bare)),
    ]
    if not re.search(r"(?i)\b(err|unc|std|sigma)|±", name):
        for looseness, spelling in enumerate(spellings):
            if found := _RANK.get("".join(spelling)):
                local = 100 * any(word in ("local", "jst") for word in parts)
                return found[0], (found[1] + local, looseness)
    return None


def without_coordinates(columns: Mapping[str, Any]) -> dict[str, Any]:
    return {name: cells for name, cells in columns.items() if role_of(name) not in ("longitude", "latitude")}


def is_header(names: Iterable[str], columns: Columns) -> bool:
    """Whether these cells name both coordinates, or hold a name that the user gave."""
    cells = [name.strip() for name in names]
    found = set(map(role_of, cells)) - {""}
    lowered = {name.lower() for name in cells}
    named = {name.lower() for name in columns.values() if isinstance(name, str)}
    return (
        {"longitude", "latitude"} <= found
        or any({x, y} <= lowered for x, y in _PROJECTED)
        or (len(cells) > 1 and bool(named & lowered))
    )


def check_roles(columns: Columns) -> None:
    if not isinstance(columns, Mapping):
        raise InputError("columns= maps roles to column names, as in {'longitude': 'X', 'latitude': 'Y'}.")
    if unknown := [role for role in columns if role not in ROLES]:
        raise InputError(
            f"columns= maps roles to column names, and {listing(unknown)} is not a role. "
            f"The roles are {', '.join(ROLES)}."
        )


def match_columns(names: list[str], columns: Columns, source: str) -> dict[str, str]:
    """Role -> column name, from the user's choices and then from the names."""
    chosen = {role: _named(name, names, role, source) for role, name in columns.items() if name is not None}
    free = [name if name not in chosen.values() else "" for name in names]
    chosen |= {role: name for role, name in _runs(free).items() if role not in columns}
    ranked: dict[str, list[tuple[tuple[int, int], str]]] = {}
    for name in names:
        match = _ranked_role(name)
        if match and match[0] not in columns and match[0] not in chosen and name not in chosen.values():
            ranked.setdefault(match[0], []).append((match[1], name))
    for role, candidates in ranked.items():
        best = [name for rank, name in candidates if rank == min(candidates)[0]]
        if len(best) > 1 and role in ("longitude", "latitude", "time", "date", "magnitude", "depth"):
            raise InputError(
                f"{source}: {listing(best)} could each be the {role}. "
                f"Choose with columns={{{role!r}: {best[0]!r}}}."
            )
        chosen[role] = best[0]
    spare = {name.lower(): name for name in names if name not in chosen.values()}
    if not {"longitude", "latitude"} & set(chosen):
        for x, y in _PROJECTED:
            if x in spare and y in spare:
                chosen.update(longitude=spare[x], latitude=spare[y])
    # "MM" is the month after a year, and the minute after an hour.
    for before, role in (("year", "month"), ("hour", "minute")):
        following = names[names.index(chosen[before]) + 1 :][:1] if before in chosen else []
        if following and role not in chosen and words(following[0])[:1] == ["mm"]:
            chosen[role] = following[0]
    # After the seconds, a lower-case "ms" is not the surface-wave magnitude, if there is another.
    if (
        "second" in chosen
        and "ms" in names[names.index(chosen["second"]) + 1 :][:1]
        and "ms" not in chosen.values()
    ):
        chosen.setdefault("millisecond", "ms")
    if columns.get("year") is not None and "date" not in columns:
        chosen.pop("date", None)
    return chosen


def _runs(names: list[str]) -> dict[str, str]:
    """The parts of a time that neighbouring columns spell out, with names as short as "h" and "m"."""

    def is_short(name: str, role: str) -> bool:
        return " ".join(words(re.sub(r"\(.*?\)", " ", name))) in _IN_COMPANY.get(role, "").split()

    found: dict[str, str] = {}
    roles = {name: role_of(name) for name in names}
    for run in _RUNS:
        for start in range(len(names) - len(run) + 1):
            pairs = list(zip(run, names[start:], strict=False))
            short = [is_short(name, role) for role, name in pairs]
            fits = all(brief or roles[name] == role for brief, (role, name) in zip(short, pairs, strict=True))
            if (
                any(short)
                and fits
                and all(found.get(role) == name or name not in found.values() for role, name in pairs)
            ):
                found = {role: name for role, name in pairs if role in DATE_PARTS} | found
    return found


def magnitude_scales(names: Iterable[str]) -> list[str]:
    """The columns that are named for a scale of magnitude, such as Mw and ML, with the best first."""
    scales = [(found[1], name) for name in names if (found := _ranked_role(name)) and found[0] == "magnitude"]
    return [name for rank, name in sorted(scales) if rank[0] >= _RANK[_SCALES[0]][1]]


def _named(name: str | int, names: list[str], role: str, source: str) -> str:
    if isinstance(name, int) and 0 <= name < len(names):
        return names[name]
    if name in names:
        return str(name)
    alike = [other for other in names if words(other) == words(str(name))]
    if len(alike) == 1:
        return alike[0]
    raise InputError(f"{source} has no column {name!r} for the {role}. Its columns are {listing(names, 30)}.")
