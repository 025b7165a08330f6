"""True and false as people type them."""

_WORDS = dict.fromkeys(("true", "yes", "on", "1"), True) | dict.fromkeys(("false", "no", "off", "0"), False)


def parse_truth(text: str) -> bool:
    if (truth := _WORDS.get(text.strip().lower())) is None:
        raise ValueError(f"{text!r:.60} is neither true nor false")
    return truth
