_target_: sctorch.NetworkCoupling
graph: barabasi_albert
m: 5  # the edges that each new node brings
seed: null  # of the graph alone; null takes the run's seed
normalize: mean_degree  # or degree, none
