"""What exports and reports are both made from."""
