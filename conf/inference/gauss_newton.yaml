# A model's own Gaussian approximation, with its latent values integrated out. For model=sources.
name: gauss_newton
draws: 500
