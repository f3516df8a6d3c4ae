"""Runs a filter through the observations."""
