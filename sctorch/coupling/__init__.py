"""What each agent hears from the others."""
