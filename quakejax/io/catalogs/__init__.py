"""Catalog formats. Each turns a file into a table of named columns, and `events` interprets that table."""
