_target_: sctorch.conviction.TwoPoint
s: 2
