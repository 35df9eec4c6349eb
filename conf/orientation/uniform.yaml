_target_: sctorch.orientation.Uniform
