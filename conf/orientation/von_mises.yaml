_target_: sctorch.orientation.VonMises
kappa: 2
center: 0
