"""`nextcheck run`: one request, answered in this process or at a service."""
