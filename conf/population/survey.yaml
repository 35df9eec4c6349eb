# The arguments of read_survey. Without a path: the 1996 American National Election Study.
kind: survey
path: null
x: null  # a column, or a list of them for an index
y: null
topics: null  # in the place of x and y: two or more columns or indices
items: null  # several columns, whose pairs experiment=survey ranks
scale: null
x_scale: null
y_scale: null
scales: null  # {COLUMN:[LOW,HIGH]}
weight: null
group: null
id: null
missing: null
midpoint: drop  # or keep
where: null  # {COLUMN:[VALUES]}
exclude: null
merge: null  # {COLUMN:{NEW:[OLD,OLD]}}
keep: null
strata: null
cluster: null
sheet: null
encoding: null
