"""What a result says to people, in their units and words."""
