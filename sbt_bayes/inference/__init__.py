"""From any ``pm.Model`` to a compiled density, its mode, and whitened NUTS."""
