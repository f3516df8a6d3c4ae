"""The expression language: text is parsed by a whitelist, and then its names are bound."""
