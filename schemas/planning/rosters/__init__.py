"""One plan for many subjects."""
