"""What is optimised: families, rules and penalties, over arrays and index sets."""
