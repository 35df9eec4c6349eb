"""The engines that step a model through time."""
