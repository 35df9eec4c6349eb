_target_: sctorch.orientation.WrappedCauchy
v: 1/1.3
center: 0
