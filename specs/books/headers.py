"""What the names of columns suggest, before any spec is known."""

import re

from thiele.specs.documents.nodes import POLICY_KEYS


def folded(header: str) -> str:
    """`Sum assured` and `sum_assured` are one name."""
    return re.sub(r"[\W_]", "", header).casefold()


def is_id(header: str) -> bool:
    return bool(re.search(r"(?i:(^|[\W_])id)$|[a-z]I[Dd]$", header)) or folded(header) == "policyid"


def is_familiar(header: str) -> bool:
    return is_id(header) or folded(header) in map(folded, POLICY_KEYS)
