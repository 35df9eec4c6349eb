# A network from a file, with the arguments of read_network. An edge u → v means that u influences v.
_target_: sctorch.NetworkCoupling
graph: file
path: null
directed: null  # true or false; null follows the file
source: null  # a column, by its name or its place from 0; for a matrix, rows or columns
target: null
weight: null  # the same, or an attribute of the edges; false for none
header: null  # true or false; null follows the file
encoding: null
sheet: null
node: null  # an attribute that names the nodes, such as name or label
normalize: mean_degree  # or degree, none
