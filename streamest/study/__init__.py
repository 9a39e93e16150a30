"""A study as a pure state machine: events and the time go in, changes come out. No I/O, no clock."""
