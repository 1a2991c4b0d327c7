"""Reads uploaded CSV and XLSX files into requests. `uploads.read_upload` is the entry point.

`sources` splits the bytes into lines, `headings` finds the header, `reader` converts the cells, and `layouts` turns the
rows into the request's list. A bad row is added to the table's `errors`, and reading goes on. A file that cannot be
read raises `Refusal`, whose pointer is `/file` or the option that would resolve it.

A second file, `events`, is read by column in `layouts.event_log`. `layouts.histories` turns it into subjects,
and `layouts.lives` into a fit's records.
"""
