"""The ``pm.Model``, and the calls by which an extension changes it."""
