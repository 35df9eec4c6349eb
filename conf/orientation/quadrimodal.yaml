_target_: sctorch.orientation.Quadrimodal
phi0: pi/6
