"""Management procedures: monitoring data in, TAC out. They never see the true stock."""
