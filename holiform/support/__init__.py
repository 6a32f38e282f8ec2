"""Small tools that know nothing of models: arguments, arrays, memory, progress and dispatch."""
