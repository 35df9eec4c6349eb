"""Design ways to bring a population to consensus."""
