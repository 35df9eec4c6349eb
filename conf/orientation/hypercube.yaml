# Equal clusters at the corners of a cube: everyone is for or against each topic, independently.
_target_: sctorch.orientation.Hypercube
topics: 3  # for several, use a multirun: -m orientation.topics=3,4,5
