# A Gaussian whose covariance is diagonal plus low rank.
name: low_rank
rank: 3
