"""Which interval to trust for one table: its audit, and ranges calibrated by simulation."""
