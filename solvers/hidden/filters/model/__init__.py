"""What a filter needs to know of a contract."""
