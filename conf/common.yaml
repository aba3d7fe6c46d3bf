out: null # the folder to write; by default a new one under runs/
overwrite: false
seed: 0
device: auto # cpu or cuda; auto takes a GPU if it works and the job is large enough to gain
