"""Lays out a view as plain text and as HTML. The terminal's layout is in `cli`, and the page's in `service`."""
