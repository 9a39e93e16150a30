"""Prices, the accounts that studies share, and what a sample may spend."""
