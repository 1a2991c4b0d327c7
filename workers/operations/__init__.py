"""What can be asked, and how it is answered: the table of operations, batches and rosters."""
