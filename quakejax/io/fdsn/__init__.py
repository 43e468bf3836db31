"""Catalogs from FDSN event services. Only `fetch_catalog` opens a connection."""

from quakejax.io.fdsn.fetching import Fetched, fetch_catalog
from quakejax.io.fdsn.query import Query

__all__ = ["Fetched", "Query", "fetch_catalog"]
