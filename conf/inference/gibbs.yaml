# A collapsed Gibbs sampler, with its chains in one batch and started far apart.
name: gibbs
chains: 4
warmup: 300 # sweeps
draws: 1000 # kept in each chain
thin: 3 # sweeps for each draw kept
