"""Writes tables as text, CSV, JSON, Excel and Parquet, whole or not at all."""
