"""One search over ordered times, shared by every model whose policy is a schedule."""
