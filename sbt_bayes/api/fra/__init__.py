"""The commands of FRA's methods."""
