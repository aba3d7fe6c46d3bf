# The No-U-Turn sampler, started at the mode and whitened by the Hessian there.
name: nuts
chains: 4
warmup: 150
draws: 800 # in each chain
target_accept: 0.8
max_tree_depth: 8
adapt_mass: false # learn each direction's scale in the warm-up too; wants a longer one
sampler: batched # or pyro, for Pyro's own: the same posterior, several times slower
replay: true # play the gradient back from a recording; false gives the same posterior, more slowly
