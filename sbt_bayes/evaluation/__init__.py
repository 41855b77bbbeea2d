"""Testing procedures in closed loop: tiers, statistics, tuning and the metarule."""
