"""One reader for vote and item files: bytes to text, text to a table, a table to votes or items."""
