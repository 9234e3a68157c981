// The radargram's tiles. They hold amplitudes, so gain and contrast need no request.

const MAX_CACHED_TILES = 48, MAX_TILE_REQUESTS = 4;
// At no gain and no contrast, white is this many typical amplitudes.
const WHITE_LEVEL = 3;
const tiles = new Map();
let loading = 0;

const levelFor = (traces) => Math.max(0, Math.ceil(Math.log2(traces / box.radar.width / 1.5)));

// Return a tile from the cache, or null until it has loaded. The least recently used tile is evicted.
function getTile(level, number, mayFetch) {
  const key = JSON.stringify([line.stem, level, number, filters, filters.migrate && line.time_zero_ns]);
  let entry = tiles.get(key);
  if (!entry && mayFetch && loading < MAX_TILE_REQUESTS) {
    const newEntry = entry = { level, number };
    loading++;
    request("tile", { ...filters, line: line.stem, level, number })
      .then((response) => response.arrayBuffer())
      .then((buffer) => { newEntry.values = new Int16Array(buffer); })
      .catch((error) => showMessage(error.message, true))
      .finally(() => { loading--; redraw(); });
  }
  if (entry) {
    tiles.delete(key);
    tiles.set(key, entry);
    if (tiles.size > MAX_CACHED_TILES) tiles.delete(tiles.keys().next().value);
  }
  return entry?.values ? entry : null;
}

// Return each row's scale, which maps an amplitude to -1 for black and 1 for white.
function greyScale() {
  const { rows, typical } = line.tiles, gain = +byId("gain").value, contrast = +byId("contrast").value;
  return {
    name: `${gain} ${contrast}`,
    scale: Array.from({ length: rows }, (_, row) => 10 ** ((contrast + gain * row / rows) / 20) / WHITE_LEVEL / typical),
  };
}

function tileImage(tile, { name, scale }) {
  if (tile.shading !== name) {
    const rows = scale.length, columns = tile.values.length / rows;
    const image = new ImageData(columns, rows), pixels = image.data;
    for (let column = 0; column < columns; column++) {
      for (let row = 0; row < rows; row++) {
        const at = 4 * (row * columns + column);
        const grey = 127.5 * (1 + tile.values[column * rows + row] * scale[row]);
        pixels[at] = pixels[at + 1] = pixels[at + 2] = grey;
        pixels[at + 3] = 255;
      }
    }
    tile.canvas = new OffscreenCanvas(columns, rows);
    tile.canvas.getContext("2d").putImageData(image, 0, 0);
    tile.shading = name;
  }
  return tile.canvas;
}

// Draw the whole line's coarse tiles first, so that panning never shows a gap.
function drawTiles(ctx) {
  const shade = greyScale(), rowNs = line.tiles.row_ns;
  for (const level of new Set([levelFor(line.traces), levelFor(view.right - view.left)])) {
    const step = 2 ** level, span = line.tiles.columns * step;
    const end = Math.min(view.right, line.traces - 1);
    for (let number = Math.max(0, Math.floor(view.left / span)); number * span <= end; number++) {
      const tile = getTile(level, number, true);
      if (!tile) continue;
      const image = tileImage(tile, shade), start = number * span - 0.5;
      const x = Math.round(toX(start)), y = toY(-rowNs / 2);
      ctx.drawImage(image, x, y, Math.round(toX(start + image.width * step)) - x,
        toY((image.height - 0.5) * rowNs) - y);
    }
  }
}

// Return a trace's amplitudes as drawn, from -1 for black to 1 for white, or null if not loaded.
function displayedTrace(trace) {
  const level = levelFor(view.right - view.left), column = trace >> level, { scale } = greyScale();
  const tile = getTile(level, Math.floor(column / line.tiles.columns), false);
  const start = (column % line.tiles.columns) * scale.length;
  return tile && scale.map((factor, row) => tile.values[start + row] * factor);
}
