defaults:
  - common
  - limits
  - _self_
  - data: demo
