# A Gaussian with a full covariance.
name: full_rank
