"""Reserves as power series in the factors."""
