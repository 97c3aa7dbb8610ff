"""Out-of-sample simulation, risk audits and paired comparisons, for any policy."""
