"""How an observer with windows keeps a sample of the items that go by, with their votes."""
