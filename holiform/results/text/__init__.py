"""What a fit prints: R's text, and the sentences around it."""
