# An inverse autoregressive flow.
name: flow
layers: 2
