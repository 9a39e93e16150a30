"""From counts of final states to an estimate and an interval. No I/O."""
