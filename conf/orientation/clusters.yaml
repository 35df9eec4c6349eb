_target_: sctorch.orientation.Clusters
angles: [0, pi]
weights: null
