"""Users' text in messages and on terminals."""


def one_line(text: str) -> str:
    """The text with a space for each unprintable character, so that it cannot break a line or control a terminal."""
    return "".join(each if each.isprintable() else " " for each in text)
