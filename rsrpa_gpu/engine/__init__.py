"""One geometry: its job, plan, mean fields, correlation and record."""
