"""Walk-throughs in Markdown, and the tool that runs them."""
