# @package _global_
# What each column of a survey holds, with a suggested scale. Without a path: the example survey.
defaults:
  - override /population: survey

experiment:
  _target_: sctorch.experiments.codebook.run
  uses:
    [search, path, sheet, encoding, population.path, population.sheet, population.encoding,
     coupling.path, coupling.encoding]

search: null  # plain text to find in names and labels
# Short for population.path, population.sheet and population.encoding.
path: null
sheet: null
encoding: null
