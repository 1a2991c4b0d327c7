"""The findings of a roster's subjects under `surveillance` and `trend`, from its files.

`scales` says what each subject's findings can be, `columns` finds them, `cells` reads them, `units` brings levels to
one unit, `readings` holds them, and `records` gives each subject its own. `events` is the part for a file of events.
"""
