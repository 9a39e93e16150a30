"""The worker: leases, the loop that drives each study, metrics and HTTP."""
