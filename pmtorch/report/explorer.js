// Shows one quantity on one frame. `store` has a row for each pair, quantity by quantity.
const q = Number(choice.value), row = q * frames.length + slider.value, about = quantities[q]
const cells = store.data.cells[row], [height, width] = cells.shape

// Bokeh draws pixels as squares, so the picture is interpolated here. The hover reads `cells`.
const k = Math.max(1, Math.min(8, Math.floor(900 / Math.max(width, height))))
const smooth = new cells.constructor(k * k * cells.length, [k * height, k * width])
const between = (i, size) => {
  const at = Math.min(Math.max((i + 0.5) / k - 0.5, 0), size - 1), low = Math.floor(at)
  return [low, Math.min(low + 1, size - 1), at - low]
}
const columns = Array.from({length: k * width}, (_, j) => between(j, width))
for (let i = 0, n = 0; i < k * height; i++) {
  const [a, b, v] = between(i, height)
  for (const [c, d, u] of columns) {
    smooth[n++] = (1 - v) * ((1 - u) * cells[a * width + c] + u * cells[a * width + d])
      + v * ((1 - u) * cells[b * width + c] + u * cells[b * width + d])
  }
}

mapper.setv({palette: about.palette, low: about.low, high: about.high})
bar.title = about.unit
picture.data = {image: [smooth]}
values.data = {...values.data, image: [cells]}
contour.data = {x: store.data.x[row], y: store.data.y[row]}
stations.data = {...stations.data, value: store.data.stations[row]}
label.text = frames[slider.value] + about.key
