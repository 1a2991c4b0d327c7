"""A completed job as one printable HTML file, or its main chart as SVG. `rendering` holds the table of reports."""
