# full_rank for up to 200 sampled values, and mean_field beyond.
name: auto
