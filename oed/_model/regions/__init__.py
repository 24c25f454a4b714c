"""Regions of factor settings: ranges, levels and the constraints between them."""
