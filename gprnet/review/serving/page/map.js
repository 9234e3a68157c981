// The map beside the section, and the volumes under it.

// The colours from shallow to deep, as on the report's map.
const DEPTH_RAMP = [[255, 255, 217], [199, 233, 180], [65, 182, 196], [34, 94, 168], [8, 29, 88]];
const HOLE_COLOUR = "#ff9d80", MISMATCH_COLOUR = "#ff3030";
// The longest scale bar, and the margin around the lines, as fractions of the map's width.
const SCALE_BAR_WIDTH = 0.3, PLAN_MARGIN = 0.12;
// `mapData` is the map from the server. `toPlan` converts its coordinates to canvas pixels.
// `slices` holds the depth slices from the server, once they have been asked for.
const SLICES = "Depth slices";
let slices = null, mapData = { tracks: {}, holes: [] }, toPlan = null, horizonImage = null;

function showMap(state) {
  mapData = state;
  const points = Object.values(mapData.tracks).flat(), { width, height } = byId("plan");
  const [east, north] = [1, 2].map((axis) => points.reduce(
    ([low, high], point) => [Math.min(low, point[axis]), Math.max(high, point[axis])], [Infinity, -Infinity]));
  const scale = (1 - 2 * PLAN_MARGIN) / (Math.max((east[1] - east[0]) / width, (north[1] - north[0]) / height) || 1);
  const centred = (value, [low, high]) => (value - (low + high) / 2) * scale;
  toPlan = (x, y) => [width / 2 + centred(x, east), height / 2 - centred(y, north)];
  byId("plan").hidden = !points.length;
  const names = (mapData.horizons ?? []).map((horizon) => horizon.name);
  if (mapData.horizons && Object.keys(mapData.tracks).length > 1) names.push(SLICES);
  slices = null;
  fillSelect("mapped", names, null, byId("mapped").value);
  byId("mapped").hidden = names.length < 2 && names[0] !== SLICES;
  byId("volumes").replaceChildren(...(mapData.volumes ?? []).map(volumeRow));
  byId("map-warnings").replaceChildren(...(mapData.warnings ?? []).map((text) => messageItem(text)));
  paintHorizon();
}

function volumeRow({ material, volume, extent, next_hole: hole }) {
  const row = element("div", material, { className: "volume" });
  row.append(element("b", volume), element("span", extent, { className: "hint" }));
  if (hole) {
    const text = `One more hole, on ${hole.line} (◇), would give about ${hole.volume}`;
    row.append(element("button", text, { title: "Go to this place", onclick: () => goTo(hole.line, hole.trace) }));
  }
  return row;
}

async function loadSlices() {
  const asked = mapData;
  byId("map-key").textContent = "Making the slices…";
  try {
    const loaded = await (await request("slices", {})).json();
    if (asked !== mapData) return;
    slices = loaded;
    byId("slice").max = slices.labels.length - 1;
    paintHorizon();
  } catch (error) {
    byId("map-key").textContent = error.message;
  }
}

// Return what the map shows: each cell's place on the colour ramp or null, its grid, and its key.
function mapLayer() {
  const horizon = mapData.horizons?.[byId("mapped").selectedIndex], number = byId("slice").valueAsNumber;
  if (horizon) {
    const depths = horizon.depth_m.flat(), validDepths = depths.filter((depth) => depth !== null);
    const [low, high] = [Math.min(...validDepths), Math.max(...validDepths)];
    const shades = depths.map((depth) => (depth === null ? null : (depth - low) / (high - low || 1)));
    return { ...mapData, shades, width: horizon.depth_m[0].length, key: `Depth of ${horizon.name}: ${horizon.ends[0]} (pale) to ${horizon.ends[1]} (dark).` };
  }
  if (!slices) return null;
  const shades = Array.from(atob(slices.images[number]), (byte) => (byte === "\0" ? null : (byte.charCodeAt(0) - 1) / 254));
  return { ...slices, shades, key: `Reflection strength from ${slices.labels[number]}: weak (pale) to strong (dark).` };
}

function paintHorizon() {
  const isSliced = byId("mapped").selectedIndex === mapData.horizons?.length;
  const layer = mapLayer(), flagged = mapData.crossings?.some((crossing) => crossing.flagged);
  byId("slicing").hidden = !isSliced || !slices;
  byId("map-key").textContent = !Object.keys(mapData.tracks).length ? "These lines have no positions."
    : [layer?.key, flagged && "× marks crossings that disagree.", mapData.holes.length && "□ marks boreholes.", "Click to open a line there."].filter(Boolean).join(" ");
  horizonImage = null;
  if (isSliced && !slices) loadSlices();
  if (layer) {
    const image = new ImageData(layer.width, layer.shades.length / layer.width);
    layer.shades.forEach((shade, cell) => {
      if (shade === null) return;
      const position = shade * (DEPTH_RAMP.length - 1), stop = Math.min(Math.floor(position), DEPTH_RAMP.length - 2);
      image.data.set([...DEPTH_RAMP[stop].map((value, k) => value + (DEPTH_RAMP[stop + 1][k] - value) * (position - stop)), 255], 4 * cell);
    });
    horizonImage = Object.assign(new OffscreenCanvas(image.width, image.height), { corner: layer.corner, cell: layer.cell, isSliced });
    horizonImage.getContext("2d").putImageData(image, 0, 0);
  }
  redraw();
}

function drawPlan() {
  const mapCtx = byId("plan").getContext("2d");
  const strokeLine = (points, colour, width) => {
    mapCtx.beginPath();
    points.forEach((point) => mapCtx.lineTo(...point));
    Object.assign(mapCtx, { strokeStyle: colour, lineWidth: width });
    mapCtx.stroke();
  };
  const marker = (place, offsets) => offsets.map(([x, y]) => toPlan(...place).map((pixel, k) => pixel + [x, y][k]));
  const strokeOutlined = (points, colour, width) => { strokeLine(points, "black", width + 3); strokeLine(points, colour, width); };
  mapCtx.reset();
  if (horizonImage) {
    const { corner: [x, y], cell } = horizonImage, [left, top] = toPlan(x - cell / 2, y + cell / 2);
    const [right, bottom] = toPlan(x + (horizonImage.width - 0.5) * cell, y - (horizonImage.height - 0.5) * cell);
    mapCtx.drawImage(horizonImage, left, top, right - left, bottom - top);
  }
  const toPixels = (points) => points.map(([, x, y]) => toPlan(x, y)), openTrack = mapData.tracks[line.stem];
  // A grid's lines would hide a slice.
  if (!horizonImage?.isSliced) Object.values(mapData.tracks).forEach((points) => strokeLine(toPixels(points), horizonImage ? "#5a6472" : TEXT_COLOUR, horizonImage ? 1.2 : 2));
  if (openTrack) strokeOutlined(toPixels(openTrack), "white", 3);
  for (const { place } of (mapData.crossings ?? []).filter((crossing) => crossing.flagged)) {
    strokeLine(marker(place, [[-7, -7], [7, 7], [0, 0], [-7, 7], [7, -7]]), MISMATCH_COLOUR, 3);
  }
  mapData.holes.forEach(([, ...place]) => strokeOutlined(marker(place, [[-6, -6], [6, -6], [6, 6], [-6, 6], [-6, -6], [6, -6]]), HOLE_COLOUR, 4));
  for (const { next_hole: hole } of (mapData.volumes ?? []).filter((volume) => volume.next_hole)) {
    strokeOutlined(marker(hole.place_m, [[0, -11], [11, 0], [0, 11], [-11, 0], [0, -11], [11, 0]]), "white", 2);
  }
  if (openTrack && ui.cursor) {
    const [, ...place] = openTrack[lowerBound(openTrack.map((point) => point[0]), nearestTrace(ui.cursor.x))];
    strokeOutlined(marker(place, [[-5, 0], [5, 0]]), PIN_COLOUR, 10);
  }
  if (!byId("plan").hidden) annotatePlan(mapCtx, strokeOutlined);
}

// Draw the scale bar, the north arrow, and as many names of holes and lines as fit.
function annotatePlan(mapCtx, strokeOutlined) {
  const { width, height } = mapCtx.canvas, taken = [], unit = lengthUnit();
  Object.assign(mapCtx, { font: "22px system-ui, sans-serif", textAlign: "center", textBaseline: "middle", lineJoin: "round" });
  // Write `text` just beyond a point, in the direction `angle`, unless it would cover other text.
  const label = (text, [x, y], angle, colour) => {
    const half = [mapCtx.measureText(text).width / 2 + 3, 11];
    const centre = [x + Math.cos(angle) * (half[0] + 8), y + Math.sin(angle) * (half[1] + 12)].map((at, k) => clamp(at, half[k], [width, height][k] - half[k]));
    if (taken.some((other) => centre.every((at, k) => Math.abs(at - other.centre[k]) < half[k] + other.half[k]))) return false;
    Object.assign(mapCtx, { strokeStyle: "#14171c", lineWidth: 6, fillStyle: colour });
    mapCtx.strokeText(text, ...centre);
    mapCtx.fillText(text, ...centre);
    return taken.push({ centre, half });
  };
  const pixelsPerUnit = toPlan(unit.metres, 0)[0] - toPlan(0, 0)[0], length = ticks(0, SCALE_BAR_WIDTH * width / pixelsPerUnit, 2.5)[1];
  const [left, right, y] = [16, 16 + length * pixelsPerUnit, height - 16];
  strokeOutlined([[left, y - 8], [left, y], [right, y], [right, y - 8]], "white", 2);
  label(`${length} ${unit.name}`, [right, y], 0, "white");
  const up = ((mapData.north ?? 0) - 90) * Math.PI / 180, along = (r, turn = 0) => [width - 32 + r * Math.cos(up + turn), 58 + r * Math.sin(up + turn)];
  strokeOutlined([along(-20), along(20), along(9, 0.9), along(20), along(9, -0.9)], "white", 2);
  label(mapData.north === null ? "Grid N" : "N", along(20), up, "white");
  const names = Object.keys(mapData.tracks).sort((a, b) => (b === line.stem) - (a === line.stem));
  mapData.holes.forEach(([name, ...place]) => {
    const point = toPlan(...place), isInView = point.every((at, k) => at > 0 && at < [width, height][k]);
    if (isInView) [-0.7, 0.7, 2.4, -2.4].some((angle) => label(name, point, angle, HOLE_COLOUR));
  });
  for (const name of names) {
    const [start, end] = [0, -1].map((at) => toPlan(...mapData.tracks[name].at(at).slice(1)));
    [[start, end], [end, start]].some(([a, b]) => label(name, a, Math.atan2(a[1] - b[1], a[0] - b[0]), name === line.stem ? "white" : TEXT_COLOUR));
  }
}

// Return the picks of the lines that cross this one: [line, trace, record time, whether they disagree].
function crossingPicks() {
  return (mapData.crossings ?? []).flatMap(({ lines, traces, times_ns: times, flagged }) => {
    const side = lines.indexOf(line.stem);
    return side < 0 || times[1 - side] === null ? [] : [[lines[1 - side], traces[side], times[1 - side] + line.time_zero_ns, flagged]];
  });
}

async function goTo(stem, trace) {
  if (stem !== line.stem && !(await openLine(stem))) return;
  const half = Math.min((view.right - view.left) / 2, box.radar.width);
  setView(trace - half, trace + half, view.top, view.bottom);
  updateUi({ mark: trace });
}

// Return the line and trace that are nearest to a mouse event on the map.
function nearestOnPlan({ offsetX, offsetY, target }) {
  const scale = target.width / target.clientWidth;
  const gap = ([, , x, y]) => Math.hypot(...toPlan(x, y).map((pixel, k) => pixel - scale * [offsetX, offsetY][k]));
  const points = Object.entries(mapData.tracks).flatMap(([stem, track]) => track.map((point) => [stem, ...point]));
  return points.reduce((a, b) => (gap(a) <= gap(b) ? a : b));
}

byId("mapped").onchange = byId("slice").oninput = paintHorizon;
byId("plan").onclick = (event) => goTo(...nearestOnPlan(event));
byId("plan").onpointermove = (event) => { [event.target.title] = nearestOnPlan(event); };
