"""HTTP routes, access control, file import and export, pages and the command line."""
