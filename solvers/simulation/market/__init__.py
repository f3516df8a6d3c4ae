"""Paths of an asset's price."""
