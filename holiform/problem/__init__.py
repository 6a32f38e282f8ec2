"""What is optimised: rules as clauses and conditions, over arrays and index sets."""
