# A collapsed Gibbs sampler. Its chains run in one batch, start far apart, and go on until they mix.
name: gibbs
chains: 4
warmup: 300 # sweeps
draws: 1000 # kept in each chain
max_thin: 30 # the most sweeps for each draw kept; 1 gives a quick look
replay: true # play each sweep back from a recording; false gives the same posterior, more slowly
