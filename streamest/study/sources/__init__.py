"""How the entries of a pipeline's own streams read, and where each stream is read from."""
