"""The commands that test procedures, and that give and review the TAC."""
