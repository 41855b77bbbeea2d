"""An assessment's tables at age, in the layouts of FRA, Lowestoft and ICES."""
