_target_: sctorch.NetworkCoupling
graph: erdos_renyi
degree: 10  # the expected mean degree
seed: null  # of the graph alone; null takes the run's seed
normalize: mean_degree  # or degree, none
