_target_: sctorch.orientation.BimodalCauchy
v: 1/1.3
centers: [0, pi]
