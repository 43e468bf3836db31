"""Bayesian earthquake forecasting in JAX. Importing this package changes no JAX setting."""

__version__ = "0.1.0"
