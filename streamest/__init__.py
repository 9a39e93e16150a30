"""Estimate what share of a labeling queue is positive from noisy yes/no votes."""
