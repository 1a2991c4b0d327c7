"""Users' text in messages and on terminals."""


def one_line(text: str) -> str:
    """With a space for each character that is not printable, so that it cannot break a line or steer a terminal."""
    return "".join(each if each.isprintable() else " " for each in text)
