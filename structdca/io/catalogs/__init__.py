"""Earthquake catalogs, in any common format, as one kind of table."""

from structdca.io.catalogs.reader import read_catalog

__all__ = ["read_catalog"]
