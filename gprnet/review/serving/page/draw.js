// Drawing the main canvas: the radargram, its overlays, the wiggle trace and the depth section.

const ctx = canvas.getContext("2d");
const TEXT_COLOUR = "#9aa5b5", PANEL_COLOUR = "#1d222a", PIN_COLOUR = "#ff4d4d", UNEXPLAINED_COLOUR = "#ff66ff";
const PATTERN_COLOURS = ["#4a5fa5", "#2f8073", "#8f8440", "#a04f5e", "#4d87a3", "#7b4a94"];
const LIGHT_M_NS = 0.299792458;
let drawPending = false;

function redraw() {
  if (!drawPending) requestAnimationFrame(draw);
  drawPending = true;
}

function draw() {
  drawPending = false;
  canvas.width = Math.round(canvas.clientWidth * devicePixelRatio);
  canvas.height = Math.round(canvas.clientHeight * devicePixelRatio);
  if (!line) return;
  box = layoutBoxes();
  ctx.scale(devicePixelRatio, devicePixelRatio);
  ctx.font = "11px system-ui, sans-serif";
  ctx.textBaseline = "middle";
  ctx.lineJoin = "round";
  drawClipped(box.radar, () => { drawTiles(ctx); drawOverlay(); });
  if (!line.raw && !line.stacks) drawClipped(box.strip, drawPatterns);
  drawClipped(box.wiggle, drawWiggle);
  if (box.depth.height) drawDepths();
  drawAxes();
  drawPlan();
  canvas.dataset.drawn = `${line.stem} ${line.revision}`;
  canvas.dataset.loading = loading;
}

function drawClipped({ x, y, width, height }, paint) {
  ctx.save();
  ctx.beginPath();
  ctx.rect(x, y, width, height);
  ctx.fillStyle = PANEL_COLOUR;
  ctx.fill();
  ctx.clip();
  paint();
  ctx.restore();
}

function strokePath(points, colour, width = 1, dashes = []) {
  ctx.beginPath();
  points.forEach((point) => ctx.lineTo(...point));
  Object.assign(ctx, { strokeStyle: colour, lineWidth: width });
  ctx.setLineDash(dashes);
  ctx.stroke();
}

function drawText(text, x, y, align = "center", colour = TEXT_COLOUR) {
  Object.assign(ctx, { textAlign: align, fillStyle: colour });
  ctx.fillText(text, x, y);
}

function shadeStretch(first, last, colour, { y, height } = box.radar) {
  ctx.fillStyle = colour;
  ctx.fillRect(toX(first - 0.5), y, Math.max(toX(last + 0.5) - toX(first - 0.5), 1), height);
}

// Return the indices of the curve points in view, in runs that share a label other than null.
function visibleRuns(labelAt) {
  const runs = [], end = lowerBound(line.rows, view.right);
  for (let i = Math.max(lowerBound(line.rows, view.left) - 1, 0), previous = null; i <= end; i++) {
    const current = labelAt(i);
    if (current !== null && current !== previous) runs.push([]);
    if (current !== null) runs.at(-1).push(i);
    previous = current;
  }
  return runs;
}

function drawInterface(horizon, selected, [middle, low, high], y) {
  const points = (values, run) => run.map((i) => [toX(line.rows[i]), y(values[i])]);
  for (const run of visibleRuns((i) => (middle[i] === null ? null : true))) {
    ctx.beginPath();
    [...points(low, run), ...points(high, run).reverse()].forEach((p) => ctx.lineTo(...p));
    ctx.fillStyle = `${horizon.colour}${selected ? "38" : "20"}`;
    ctx.fill();
    const path = points(middle, run);
    if (path.length === 1) path.push([path[0][0] + 2, path[0][1]]);
    strokePath(path, "#000a", selected ? 4 : 3);
    strokePath(path, horizon.colour, selected ? 2 : 1.2);
  }
}

function drawOverlay() {
  const { radar } = box, { drag, doubt, cursor } = ui, zero = toY(line.time_zero_ns);
  if (drag?.stretch) shadeStretch(...drag.stretch, "#56b4e955");
  if (byId("hide").checked) return;
  strokePath([[radar.x, zero], [radar.x + radar.width, zero]], "#56b4e9", 1, [6, 4]);
  if (filters.migrate) return drawMigrated();
  if (line.raw || byId("ground").open) drawBands();
  if (ui.mark !== null) strokePath([[toX(ui.mark), radar.y], [toX(ui.mark), radar.y + radar.height]], "white", 1, [8, 4]);
  if (doubt) shadeStretch(doubt[0], doubt[1], "#f0e44222");
  const bar = { y: radar.y + radar.height - 4, height: 4 };
  line.doubts.forEach(([first, last]) => shadeStretch(first, last, "#f0e442", bar));
  line.interfaces.forEach((horizon, k) => {
    drawInterface(horizon, k + 1 === ui.interface, [horizon.time_ns, horizon.earliest_ns, horizon.latest_ns], toY);
    horizon.absent.forEach((ends) => shadeStretch(...ends, horizon.colour, { y: radar.y + 6 * k, height: 5 }));
  });
  for (const { name, time_ns: times, colour } of line.interfaces) {
    const [run] = name ? visibleRuns((i) => (times[i] === null ? null : true)).sort((a, b) => b.length - a.length) : [];
    if (run) drawLabel(name, toX(line.rows[run[run.length >> 1]]), toY(times[run[run.length >> 1]]) - 12, colour);
  }
  for (const { trace: traces, time_ns: times } of line.unexplained ?? []) {
    const points = traces.map((trace, i) => [toX(trace), toY(times[i] + line.time_zero_ns)]), [x, y] = points[points.length >> 1];
    strokePath(points, UNEXPLAINED_COLOUR, 1.5, [2, 3]);
    drawLabel("not in the site", x, y - 12, UNEXPLAINED_COLOUR);
  }
  for (const [, trace] of line.holes) {
    strokePath([[toX(trace), radar.y], [toX(trace), radar.y + radar.height]], HOLE_COLOUR, 1, [2, 4]);
  }
  crossingPicks().forEach(drawCrossingPick);
  for (const pin of line.pins) {
    const moving = drag?.moved && drag.pin?.[0] === pin[0] && drag.pin[1] === pin[1] && cursor;
    ctx.beginPath();
    ctx.arc(moving ? cursor.x : toX(pin[0]), moving ? cursor.y : toY(pin[2]), 4.5, 0, 2 * Math.PI);
    ctx.setLineDash([]);
    Object.assign(ctx, { fillStyle: PIN_COLOUR, strokeStyle: "white", lineWidth: 1.5 });
    ctx.fill();
    ctx.stroke();
  }
}

// Shade the time range in which the Ground form's site allows each interface.
function drawBands() {
  const { x, width } = box.radar;
  bands.forEach(([name, colour, ...ends], k) => {
    const [top, bottom] = ends.map((ns) => toY(line.time_zero_ns + ns));
    ctx.fillStyle = `${colour}22`;
    ctx.fillRect(x, top, width, bottom - top);
    for (const y of [top, bottom]) strokePath([[x, y], [x + width, y]], colour, 1.5, [5, 3]);
    strokePath([[x + 3 + 6 * k, top], [x + 3 + 6 * k, bottom]], colour, 5);
    drawLabel(`possible range of ${name}`, x + 12 + 6 * bands.length, Math.min(bottom, box.radar.y + box.radar.height - 16 * (bands.length - 1 - k)) - 10, colour);
  });
}

function drawLabel(text, x, y, colour) {
  ctx.fillStyle = "#000b";
  ctx.fillRect(x - 3, y - 8, ctx.measureText(text).width + 6, 15);
  drawText(text, x, y, "left", colour);
}

// One velocity focuses only the top layer, so draw only its base, at its vertical travel time.
function drawMigrated() {
  const [horizon] = line.interfaces, y = (metres) => toY(line.time_zero_ns + 2 * metres * filters.migrate ** 0.5 / LIGHT_M_NS);
  if (horizon) drawInterface(horizon, true, [horizon.depth_m, horizon.depth_m, horizon.depth_m], y);
}

function drawCrossingPick([stem, trace, ns, flagged]) {
  const [x, y] = [toX(trace), toY(ns)], { cursor } = ui;
  const diamond = [[x, y - 4], [x + 4, y], [x, y + 4], [x - 4, y], [x, y - 4], [x + 4, y]];
  strokePath(diamond, "black", 3.5);
  strokePath(diamond, flagged ? MISMATCH_COLOUR : "white", 1.5);
  if (flagged || (cursor && Math.hypot(cursor.x - x, cursor.y - y) < GRAB_PIXELS)) drawLabel(stem, x + 9, y - 11, flagged ? HOLE_COLOUR : "white");
}

function drawPatterns() {
  for (const run of visibleRuns((i) => line.pattern[i])) {
    const number = line.pattern[run[0]], first = line.rows[run[0]];
    const last = (line.rows[run.at(-1) + 1] ?? line.traces) - 1;
    shadeStretch(first, last, PATTERN_COLOURS[number % PATTERN_COLOURS.length] ?? "#343c49", box.strip);
    const name = line.patterns[number] ?? "unknown", start = Math.max(toX(first), box.strip.x) + 4;
    if (ctx.measureText(name).width < toX(last) - start) drawText(name, start, box.strip.y + 8, "left", "white");
  }
  line.stretches.forEach((ends) => shadeStretch(...ends, PIN_COLOUR, { y: box.strip.y + 14, height: 2 }));
}

function drawWiggle() {
  const { x, y, width, height } = box.wiggle, middle = x + width / 2, { cursor } = ui;
  strokePath([[middle, y], [middle, y + height]], "#343c49");
  const trace = cursor && displayedTrace(nearestTrace(cursor.x));
  if (!trace) return;
  strokePath(trace.map((value, row) => [middle + value * width / 4, toY(row * line.tiles.row_ns)]), "#e6eaf0");
  strokePath([[x, cursor.y], [x + width, cursor.y]], TEXT_COLOUR, 1, [2, 2]);
  for (const horizon of line.interfaces) {
    const ns = horizon.time_ns[lowerBound(line.rows, nearestTrace(cursor.x))];
    if (ns !== null) strokePath([[x, toY(ns)], [x + width, toY(ns)]], horizon.colour, 1.5);
  }
}

function drawDepths() {
  const { name: unitName, metres } = lengthUnit(), curves = line.interfaces.map((horizon, k) => displayedDepths(k));
  const holes = line.holes.map(([name, trace, holeDepths]) => [name, trace, holeDepths.map((depth) => depth / metres)]);
  const depths = [...curves.flatMap((curve) => curve[0]), ...holes.flatMap((hole) => hole[2])];
  const maxDepth = 1.3 * depths.reduce((a, b) => Math.max(a, b), 0) || line.depth_axis[1].at(-1) / metres;
  const y = (depth) => box.depth.y + depth / maxDepth * box.depth.height;
  drawClipped(box.depth, () => {
    line.interfaces.forEach((horizon, k) => drawInterface(horizon, k + 1 === ui.interface, curves[k], y));
    for (const [name, trace, holeDepths] of holes) {
      const x = toX(trace);
      strokePath([[x, y(0)], [x, y(Math.max(...holeDepths))]], HOLE_COLOUR, 2);
      holeDepths.forEach((depth) => strokePath([[x - 6, y(depth)], [x + 6, y(depth)]], HOLE_COLOUR, 2));
      drawText(name, x + 5, y(0) + 9, "left", HOLE_COLOUR);
    }
  });
  ticks(0, maxDepth, 4).forEach((depth) => drawText(depth, box.depth.x - 6, y(depth), "right"));
  drawText(`Depth (${unitName})`, box.depth.x + box.depth.width + 6, box.depth.y + 8, "left");
  drawText("with 90 % intervals", box.depth.x + box.depth.width + 6, box.depth.y + 22, "left");
}

function drawAxes() {
  const { radar, depth } = box, zero = line.time_zero_ns, right = radar.x + radar.width;
  drawText("Time (ns)", 4, 10, "left");
  ticks(view.top - zero, view.bottom - zero, 8).forEach((ns) => drawText(ns, radar.x - 6, toY(ns + zero), "right"));
  if (line.depth_axis) {
    const times = line.depth_axis[0], metres = line.depth_axis[1].map((depth) => depth / lengthUnit().metres);
    const ends = [view.top, view.bottom].map((ns) => interpolate(times, metres, Math.max(ns - zero, times[0])));
    drawText(`Typical depth (${lengthUnit().name})`, right + 6, 10, "left");
    ticks(...ends, 8).forEach((m) => drawText(m, right + 6, toY(interpolate(metres, times, m) + zero), "left"));
  }
  const unit = line.chainage ?? lengthUnit(), along = line.has_distances ? line.along.map((metres) => metres / unit.metres) : line.along;
  const sign = Math.sign(along.at(-1) - along[0]), rising = along.map((x) => sign * x);
  const ends = [view.left, view.right].map((trace) => interpolate(line.rows, along, trace));
  const y = depth.y + depth.height + 12;
  ticks(...ends, 10).forEach((x) => drawText(line.chainage ? formatChainage(x) : x, toX(interpolate(rising, line.rows, sign * x)), y));
  drawText(line.chainage ? "Chainage" : line.has_distances ? `Distance (${unit.name})` : "Trace", radar.x + radar.width / 2, y + 17);
}
