"""From bytes to cells, and from cells to numbers and dates. Nothing here knows what a file is for."""
