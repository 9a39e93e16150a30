"""Simulated and recorded crowds, planning and simulation."""
