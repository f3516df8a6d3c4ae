"""What tests of every package share."""

import tempfile
from pathlib import Path

import yaml

from thiele.specs import load

EXAMPLES = Path(__file__).parent.parent / "examples"


def contract_of(spec, **overrides):
    """The contract of a spec given as a dict or as YAML text. Paths in it must be absolute."""
    text = spec if isinstance(spec, str) else yaml.safe_dump(_plain(spec), sort_keys=False, allow_unicode=True)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "spec.yaml"
        path.write_text(text, encoding="utf-8")
        return load(path, overrides=overrides)


def _plain(value):
    """Without the paths, tuples and numpy numbers that YAML cannot write."""
    if isinstance(value, dict):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    if isinstance(value, Path):
        return str(value)
    return value.tolist() if hasattr(value, "tolist") else value
