// Shows one quantity on one frame. `store` has a row for each pair, quantity by quantity.
const q = Number(choice.value), row = q * frames.length + slider.value, about = quantities[q]
const cells = store.data.cells[row], [height, width] = cells.shape

// Bokeh draws pixels as squares, so the picture is interpolated here. The hover reads `cells`.
const k = Math.max(1, Math.min(8, Math.floor(900 / Math.max(width, height))))
const smooth = new cells.constructor(k * k * cells.length, [k * height, k * width])
// The four nearest cells along one axis, and their weights in Catmull and Rom's cubic.
const nearest = (i, size) => {
  const at = (i + 0.5) / k - 0.5, low = Math.floor(at), t = at - low, s = 1 - t
  const weights = [-t * s * s / 2, s + t * s * (1 - 1.5 * t), t + t * s * (1 - 1.5 * s), -t * t * s / 2]
  return weights.map((weight, n) => [Math.min(Math.max(low + n - 1, 0), size - 1), weight])
}
const columns = Array.from({length: k * width}, (_, j) => nearest(j, width))
for (let i = 0, n = 0; i < k * height; i++) {
  const line = new Float64Array(width)
  for (const [a, weight] of nearest(i, height)) {
    for (let j = 0; j < width; j++) line[j] += weight * cells[a * width + j]
  }
  for (const column of columns) {
    smooth[n++] = column.reduce((sum, [j, weight]) => sum + weight * line[j], 0)
  }
}

mapper.setv({palette: about.palette, low: about.low, high: about.high})
bar.title = about.unit
picture.data = {image: [smooth]}
values.data = {...values.data, image: [cells]}
contour.data = {x: store.data.x[row], y: store.data.y[row]}
stations.data = {...stations.data, value: store.data.stations[row]}
label.text = frames[slider.value] + (store.data.x[row].length ? about.key : "")
