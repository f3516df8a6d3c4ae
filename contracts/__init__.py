"""What is valued, as frozen data. Build a contract with `thiele.specs.load`."""

from thiele.contracts.contract import Contract
from thiele.contracts.errors import InputError, ModelError, ThieleError

__all__ = ["Contract", "InputError", "ModelError", "ThieleError"]
