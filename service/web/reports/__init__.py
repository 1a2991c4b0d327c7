"""A finished job as one printable HTML file, or its main chart as SVG. `rendering` holds the table of reports."""

# That table's users and `CompletedJob` share a package, so it must be the first of the two to begin loading.
import service.formats  # noqa: F401
