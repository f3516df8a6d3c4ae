"""All that comes in: specs, and the tables, curves and policy files that go with them."""

from thiele.specs.loading import load

__all__ = ["load"]
