"""The keys that each section of a spec may have, as pydantic models."""
