"""What the replicates show: statistics, tables, warnings and tuning."""
