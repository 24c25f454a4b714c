"""Parsers for users' files. They return plain data, and raise only `InvalidInputError`."""
