# @package _global_
# Dalla Bona (2023), model 2 in Lombardia: 180 days of changes of the log, on a coarser mesh.
defaults: [dallabona2023_lombardia, _self_]

data:
  end: 2018-06-29
model:
  transform: differenced
  centre: 0
  scale: 1 # the thesis does not say; its sds are of this size
  ar: 3
  mesh:
    inner_edge: 22
    outer_edge: 65
