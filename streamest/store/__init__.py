"""Everything that touches Redis: keys, stored formats, scripts, and the embedded server."""
