"""What a user may ask of a study, and how that becomes its settings."""
