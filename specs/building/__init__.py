"""Builds each part of a contract from its validated keys."""
