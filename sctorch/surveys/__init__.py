"""What a survey says about consensus, with intervals."""
