"""The release. The package's metadata is built from it, because reading that back would slow every start."""

VERSION = "0.1.0"
