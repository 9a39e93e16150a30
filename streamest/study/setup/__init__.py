"""A study's labels and settings."""
