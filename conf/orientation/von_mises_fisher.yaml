_target_: sctorch.orientation.VonMisesFisher
kappa: 2
center: [0, 0, 1]  # a direction, with a number for each topic
