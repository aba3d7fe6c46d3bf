# The mode and its Hessian, with a correction.
name: laplace
method: auto # importance, design or mode; auto takes the first that the size affords
draws: 4000
fallback: true # with method=auto, go on to importance and then nuts if a check fails
resume: null # of the neighbour solver: a run folder, finished or not, or its minibatch.ckpt
