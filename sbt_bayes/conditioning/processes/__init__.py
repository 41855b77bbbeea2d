"""Recruitment, mortality, selectivity, catchability and the starting state, each with its future.

Each is a short function of the parameters, which runs on numbers and on PyTensor variables alike.
Where an extension has replaced one, the parameters hold its values under a name of ``futures``.
"""
