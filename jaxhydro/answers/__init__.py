"""A package for each question that a user asks, with its computation, table, text and plots."""
