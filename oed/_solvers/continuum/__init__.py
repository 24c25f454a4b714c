"""Designs whose runs may be anywhere in a region, or must be placed in blocks."""
