"""R's formula language: from text to terms, and from variables to values."""
