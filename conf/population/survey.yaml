# The arguments of read_survey. Without a path: the 1996 American National Election Study.
kind: survey
path: null
x: null
y: null
items: null  # several columns, whose pairs experiment=survey ranks
scale: null
x_scale: null
y_scale: null
weight: null
group: null
id: null
missing: null
sheet: null
