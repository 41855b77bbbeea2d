"""What the kinds of data share: distributions, and the handling of rows."""
