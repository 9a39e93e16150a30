"""Rule tables, their exact analysis, and one module per family of rules. No I/O."""
