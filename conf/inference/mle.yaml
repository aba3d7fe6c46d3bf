# Point estimates by maximum likelihood, with standard errors. For model=kriging.
name: mle
method: ml # or reml, which allows for the trend being estimated too
