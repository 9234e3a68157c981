// Everything on the large canvas.

const pen = canvas.getContext("2d");
const INK = "#9aa5b5", PANEL = "#1d222a", PIN = "#ff4d4d";
const PATTERN_COLOURS = ["#4a5fa5", "#2f8073", "#8f8440", "#a04f5e", "#4d87a3", "#7b4a94"];
const LIGHT_M_NS = 0.299792458;
let drawDue = false;

function redraw() {
  if (!drawDue) requestAnimationFrame(draw);
  drawDue = true;
}

function draw() {
  drawDue = false;
  canvas.width = Math.round(canvas.clientWidth * devicePixelRatio);
  canvas.height = Math.round(canvas.clientHeight * devicePixelRatio);
  if (!line) return;
  box = boxes();
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.font = "11px system-ui, sans-serif";
  pen.textBaseline = "middle";
  pen.lineJoin = "round";
  within(box.radar, () => { drawTiles(pen); drawOverlay(); });
  if (!line.raw) within(box.strip, drawPatterns);
  within(box.wiggle, drawWiggle);
  if (box.depth.height) drawDepths();
  drawAxes();
  drawPlan();
  canvas.dataset.drawn = `${line.stem} ${line.revision}`;
  canvas.dataset.loading = loading;
}

function within({ x, y, width, height }, paint) {
  pen.save();
  pen.beginPath();
  pen.rect(x, y, width, height);
  pen.fillStyle = PANEL;
  pen.fill();
  pen.clip();
  paint();
  pen.restore();
}

function stroke(points, colour, width = 1, dashes = []) {
  pen.beginPath();
  points.forEach((point) => pen.lineTo(...point));
  Object.assign(pen, { strokeStyle: colour, lineWidth: width });
  pen.setLineDash(dashes);
  pen.stroke();
}

function write(text, x, y, align = "center", colour = INK) {
  Object.assign(pen, { textAlign: align, fillStyle: colour });
  pen.fillText(text, x, y);
}

function shadeStretch(first, last, colour, { y, height } = box.radar) {
  pen.fillStyle = colour;
  pen.fillRect(toX(first - 0.5), y, Math.max(toX(last + 0.5) - toX(first - 0.5), 1), height);
}

// The curves' points in view, in runs that share a label other than null.
function visibleRuns(label) {
  const runs = [], end = search(line.rows, view.right);
  for (let i = Math.max(search(line.rows, view.left) - 1, 0), before = null; i <= end; i++) {
    const own = label(i);
    if (own !== null && own !== before) runs.push([]);
    if (own !== null) runs.at(-1).push(i);
    before = own;
  }
  return runs;
}

function drawInterface(own, selected, [middle, low, high], y) {
  const points = (values, run) => run.map((i) => [toX(line.rows[i]), y(values[i])]);
  for (const run of visibleRuns((i) => (middle[i] === null ? null : true))) {
    pen.beginPath();
    [...points(low, run), ...points(high, run).reverse()].forEach((p) => pen.lineTo(...p));
    pen.fillStyle = `${own.colour}${selected ? "38" : "20"}`;
    pen.fill();
    const path = points(middle, run);
    if (path.length === 1) path.push([path[0][0] + 2, path[0][1]]);
    stroke(path, "#000a", selected ? 4 : 3);
    stroke(path, own.colour, selected ? 2 : 1.2);
  }
}

function drawOverlay() {
  const { radar } = box, { drag, doubt, cursor } = chosen, zero = toY(line.time_zero_ns);
  if (drag?.stretch) shadeStretch(...drag.stretch, "#56b4e955");
  if (byId("hide").checked) return;
  stroke([[radar.x, zero], [radar.x + radar.width, zero]], "#56b4e9", 1, [6, 4]);
  if (look.migrate) return drawMigrated();
  if (line.raw || byId("ground").open) drawBands();
  if (chosen.mark !== null) stroke([[toX(chosen.mark), radar.y], [toX(chosen.mark), radar.y + radar.height]], "white", 1, [8, 4]);
  if (doubt) shadeStretch(doubt[0], doubt[1], "#f0e44222");
  const bar = { y: radar.y + radar.height - 4, height: 4 };
  line.doubts.forEach(([first, last]) => shadeStretch(first, last, "#f0e442", bar));
  line.interfaces.forEach((own, k) => {
    drawInterface(own, k + 1 === chosen.interface, [own.time_ns, own.earliest_ns, own.latest_ns], toY);
    own.absent.forEach((ends) => shadeStretch(...ends, own.colour, { y: radar.y + 6 * k, height: 5 }));
  });
  for (const [, trace] of line.holes) {
    stroke([[toX(trace), radar.y], [toX(trace), radar.y + radar.height]], HOLE, 1, [2, 4]);
  }
  crossingPicks().forEach(drawCrossingPick);
  for (const pin of line.pins) {
    const moving = drag?.moved && drag.pin?.[0] === pin[0] && drag.pin[1] === pin[1] && cursor;
    pen.beginPath();
    pen.arc(moving ? cursor.x : toX(pin[0]), moving ? cursor.y : toY(pin[2]), 4.5, 0, 2 * Math.PI);
    pen.setLineDash([]);
    Object.assign(pen, { fillStyle: PIN, strokeStyle: "white", lineWidth: 1.5 });
    pen.fill();
    pen.stroke();
  }
}

// Where the form's site lets each interface lie.
function drawBands() {
  const { x, width } = box.radar;
  bands.forEach(([name, colour, ...ends], k) => {
    const [top, bottom] = ends.map((ns) => toY(line.time_zero_ns + ns));
    pen.fillStyle = `${colour}22`;
    pen.fillRect(x, top, width, bottom - top);
    for (const y of [top, bottom]) stroke([[x, y], [x + width, y]], colour, 1.5, [5, 3]);
    stroke([[x + 3 + 6 * k, top], [x + 3 + 6 * k, bottom]], colour, 5);
    tag(`${name} can lie in here`, x + 12 + 6 * bands.length, Math.min(bottom, box.radar.y + box.radar.height - 16 * (bands.length - 1 - k)) - 10, colour);
  });
}

function tag(text, x, y, colour) {
  pen.fillStyle = "#000b";
  pen.fillRect(x - 3, y - 8, pen.measureText(text).width + 6, 15);
  write(text, x, y, "left", colour);
}

// One velocity focuses only the top layer, so only its base is drawn, at its vertical time.
function drawMigrated() {
  const [own] = line.interfaces, y = (metres) => toY(line.time_zero_ns + 2 * metres * look.migrate ** 0.5 / LIGHT_M_NS);
  if (own) drawInterface(own, true, [own.depth_m, own.depth_m, own.depth_m], y);
}

function drawCrossingPick([stem, trace, ns, flagged]) {
  const [x, y] = [toX(trace), toY(ns)], { cursor } = chosen;
  const diamond = [[x, y - 4], [x + 4, y], [x, y + 4], [x - 4, y], [x, y - 4], [x + 4, y]];
  stroke(diamond, "black", 3.5);
  stroke(diamond, flagged ? DISAGREE : "white", 1.5);
  if (flagged || (cursor && Math.hypot(cursor.x - x, cursor.y - y) < GRAB_PIXELS)) tag(stem, x + 9, y - 11, flagged ? HOLE : "white");
}

function drawPatterns() {
  for (const run of visibleRuns((i) => line.pattern[i])) {
    const number = line.pattern[run[0]], first = line.rows[run[0]];
    const last = (line.rows[run.at(-1) + 1] ?? line.traces) - 1;
    shadeStretch(first, last, PATTERN_COLOURS[number % PATTERN_COLOURS.length] ?? "#343c49", box.strip);
    const name = line.patterns[number] ?? "unknown", start = Math.max(toX(first), box.strip.x) + 4;
    if (pen.measureText(name).width < toX(last) - start) write(name, start, box.strip.y + 8, "left", "white");
  }
  line.stretches.forEach((ends) => shadeStretch(...ends, PIN, { y: box.strip.y + 14, height: 2 }));
}

function drawWiggle() {
  const { x, y, width, height } = box.wiggle, middle = x + width / 2, { cursor } = chosen;
  stroke([[middle, y], [middle, y + height]], "#343c49");
  const trace = cursor && shownTrace(nearestTrace(cursor.x));
  if (!trace) return;
  stroke(trace.map((value, row) => [middle + value * width / 4, toY(row * line.tiles.row_ns)]), "#e6eaf0");
  stroke([[x, cursor.y], [x + width, cursor.y]], INK, 1, [2, 2]);
  for (const own of line.interfaces) {
    const ns = own.time_ns[search(line.rows, nearestTrace(cursor.x))];
    if (ns !== null) stroke([[x, toY(ns)], [x + width, toY(ns)]], own.colour, 1.5);
  }
}

function drawDepths() {
  const { name: unitName, metres } = unit(), curves = line.interfaces.map((own, k) => shownDepths(k));
  const holes = line.holes.map(([name, trace, logged]) => [name, trace, logged.map((own) => own / metres)]);
  const depths = [...curves.flatMap((own) => own[0]), ...holes.flatMap((hole) => hole[2])];
  const floor = 1.3 * depths.reduce((a, b) => Math.max(a, b), 0) || line.depth_axis[1].at(-1) / metres;
  const y = (depth) => box.depth.y + depth / floor * box.depth.height;
  within(box.depth, () => {
    line.interfaces.forEach((own, k) => drawInterface(own, k + 1 === chosen.interface, curves[k], y));
    for (const [name, trace, logged] of holes) {
      const x = toX(trace);
      stroke([[x, y(0)], [x, y(Math.max(...logged))]], HOLE, 2);
      logged.forEach((depth) => stroke([[x - 6, y(depth)], [x + 6, y(depth)]], HOLE, 2));
      write(name, x + 5, y(0) + 9, "left", HOLE);
    }
  });
  ticks(0, floor, 4).forEach((depth) => write(depth, box.depth.x - 6, y(depth), "right"));
  write(`Depth (${unitName})`, box.depth.x + box.depth.width + 6, box.depth.y + 8, "left");
  write("with 90 % intervals", box.depth.x + box.depth.width + 6, box.depth.y + 22, "left");
}

function drawAxes() {
  const { radar, depth } = box, zero = line.time_zero_ns, right = radar.x + radar.width;
  write("Time (ns)", 4, 10, "left");
  ticks(view.top - zero, view.bottom - zero, 8).forEach((ns) => write(ns, radar.x - 6, toY(ns + zero), "right"));
  if (line.depth_axis) {
    const times = line.depth_axis[0], metres = line.depth_axis[1].map((own) => own / unit().metres);
    const ends = [view.top, view.bottom].map((ns) => interpolate(times, metres, Math.max(ns - zero, 0)));
    write(`Typical depth (${unit().name})`, right + 6, 10, "left");
    ticks(...ends, 8).forEach((m) => write(m, right + 6, toY(interpolate(metres, times, m) + zero), "left"));
  }
  const sign = Math.sign(line.along.at(-1) - line.along[0]), rising = line.along.map((x) => sign * x);
  const ends = [view.left, view.right].map((trace) => interpolate(line.rows, line.along, trace));
  const y = depth.y + depth.height + 12;
  ticks(...ends, 10).forEach((x) => write(x, toX(interpolate(rising, line.rows, sign * x)), y));
  write(line.along_label, radar.x + radar.width / 2, y + 17);
}
