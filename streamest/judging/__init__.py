"""Answering requests with a Python function, and `measure`, which does the whole job around that."""
