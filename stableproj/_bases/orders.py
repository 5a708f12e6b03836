"""The search for the smallest order that is accurate enough."""

from collections.abc import Callable


def lowest_order(is_enough: Callable[[int], bool], low: int, guess: int, high: int) -> int | None:
    """The lowest order in [low, high] that is enough, searched outward from a guess.

    Errors fall with the order only roughly, so this is a low order and not always the lowest.
    """
    if high < low:
        return None
    enough, short, step = min(max(guess, low), high), low - 1, 1
    while not is_enough(enough):
        if enough == high:
            return None
        short, enough, step = enough, min(enough + step, high), 2 * step
    step = 1
    while enough - short > 1:
        middle = max(enough - step, (enough + short) // 2)
        enough, short = (middle, short) if is_enough(middle) else (enough, middle)
        step *= 2
    return enough
