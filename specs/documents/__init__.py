"""YAML as a tree whose every value knows its file and line, with includes and overrides laid over it."""
