"""Bridges to labeling tools."""
