# An edge list, GML, GraphML or Matrix Market file. An edge u → v means that u influences v.
_target_: sctorch.NetworkCoupling
graph: file
path: null
directed: null  # true or false; null follows the file
normalize: mean_degree  # or degree, none
