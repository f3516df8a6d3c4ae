"""One function for each command, written on top of the methods."""
