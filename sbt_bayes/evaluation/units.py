"""Whether a TAC could be in tonnes."""

_FURTHEST = 100


def tac_unit_warnings(tac: float, last_catch: float, given_by: str) -> list[str]:
    """A warning if a TAC is so far from the last catch that it is probably in another unit."""
    if not tac or not last_catch or 1 / _FURTHEST < tac / last_catch < _FURTHEST:
        return []
    return [
        f"{given_by} gives a TAC of {tac:,g} t, and the last catch is {last_catch:,.0f} t. Give "
        "tonnes, not thousands of tonnes or kilograms."
    ]
