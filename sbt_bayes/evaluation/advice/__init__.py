"""Today's data: the TAC that the adopted procedure gives, and the metarule's review."""
