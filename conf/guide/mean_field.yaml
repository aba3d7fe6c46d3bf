# Independent Gaussians.
name: mean_field
