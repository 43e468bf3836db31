"""Exact simulation of a point process."""

from quakejax.point_process.simulation.catalogs import simulate

__all__ = ["simulate"]
