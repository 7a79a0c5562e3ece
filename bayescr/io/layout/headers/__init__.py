"""What the headers of a table, and the rows beside them, say about its occasions."""
