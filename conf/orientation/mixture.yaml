# A balanced population, and a small minority that tips it.
_target_: sctorch.orientation.Mixture
components:
  - {_target_: sctorch.orientation.Quadrimodal, phi0: pi/6}
  - {_target_: sctorch.orientation.Clusters, angles: [pi/4]}
weights: [0.96, 0.04]
