# Land temperature at 105,569 pixels of one satellite image, as a test of scale. No dates.
name: heaton
place: the southern Great Plains
loader: heaton
start: null
end: null
