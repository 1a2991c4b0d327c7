"""Bad input at large: `mutations` calls the operations in process, and `openapi` a real service."""
