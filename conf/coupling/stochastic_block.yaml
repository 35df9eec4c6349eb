# The blocks are the population's groups.
_target_: sctorch.NetworkCoupling
graph: stochastic_block
degree: 10  # the expected mean degree
ratio: 0.5  # the chance of an edge between groups, relative to that within them
seed: null  # of the graph alone; null takes the run's seed
normalize: mean_degree  # or degree, none
