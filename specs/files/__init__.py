"""Readers for the tables, curves and price series that a spec names, as people save them."""
