"""Names from files and from users, made safe to show."""

import re

# Control characters, bytes that were no UTF-8, changes of writing direction, and what XML forbids.
_UNSAFE = re.compile("[\0-\x1f\x7f-\x9f\ud800-\udfff\u2028-\u202e\u2066-\u2069\ufffe\uffff]")


def printable(text: object, keep: str = "") -> str:
    r"""With a visible escape for each character that a terminal would act on, unless in `keep`.

    >>> print(printable("é\x1b[2J\n"))
    é\x1b[2J\n
    """
    return _UNSAFE.sub(
        lambda match: match[0] if match[0] in keep else ascii(match[0])[1:-1], str(text)
    )
