// The view's state, and the mapping of traces and record times to pixels. All scripts share one scope.

const byId = (id) => document.getElementById(id);
const canvas = byId("section");
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

// `line` is the server's state of the open line, `filters` the display filters, and `ui` the selection and pointer.
// The view's edges are in traces and nanoseconds.
let line = null, filters = {};
const view = { left: 0, right: 1, top: 0, bottom: 1 };
const ui = { interface: 1, tool: "pin", doubt: null, doubtNumber: 0, cursor: null, drag: null, mark: null };
const MIN_VIEW_TRACES = 8, MAX_TIME_ZOOM = 40;

function layoutBoxes() {
  const width = canvas.clientWidth - 200, height = canvas.clientHeight;
  const depthHeight = line?.depth_axis && !document.body.classList.contains("wide") ? Math.round(0.24 * height) : 0;
  const radar = { x: 58, y: 22, width, height: height - depthHeight - 92 };
  const strip = { ...radar, y: radar.y + radar.height + 5, height: 16 };
  return {
    radar,
    strip,
    wiggle: { ...radar, x: radar.x + width + 56, width: 76 },
    depth: { ...radar, y: strip.y + strip.height + 5, height: depthHeight },
  };
}

let box = layoutBoxes();
const toX = (trace) => box.radar.x + (trace - view.left) / (view.right - view.left) * box.radar.width;
const toY = (ns) => box.radar.y + (ns - view.top) / (view.bottom - view.top) * box.radar.height;
const toTrace = (x) => view.left + (x - box.radar.x) / box.radar.width * (view.right - view.left);
const toTime = (y) => view.top + (y - box.radar.y) / box.radar.height * (view.bottom - view.top);
const nearestTrace = (x) => clamp(Math.round(toTrace(x)), 0, line.traces - 1);

function setView(left, right, top, bottom) {
  const width = clamp(right - left, Math.min(MIN_VIEW_TRACES, line.traces), line.traces);
  const height = clamp(bottom - top, line.window_ns / MAX_TIME_ZOOM, line.window_ns);
  view.left = clamp(left, -0.5, line.traces - 0.5 - width);
  view.top = clamp(top, 0, line.window_ns - height);
  view.right = view.left + width;
  view.bottom = view.top + height;
  redraw();
  scheduleRefine();
}

const showAll = () => setView(-0.5, line.traces - 0.5, 0, line.window_ns);

// Pan by fractions of the view's width and height.
function pan(across, down) {
  const traces = across * (view.right - view.left), ns = down * (view.bottom - view.top);
  setView(view.left + traces, view.right + traces, view.top + ns, view.bottom + ns);
}

function zoom(across, down, centre = ui.cursor) {
  const trace = centre ? toTrace(centre.x) : (view.left + view.right) / 2;
  const ns = centre ? toTime(centre.y) : (view.top + view.bottom) / 2;
  setView(trace + (view.left - trace) * across, trace + (view.right - trace) * across,
    ns + (view.top - ns) * down, ns + (view.bottom - ns) * down);
}

// Return the point that the buttons zoom about: the middle of the view, on the chosen interface if that shows.
function zoomCentre() {
  const trace = (view.left + view.right) / 2, ns = line.interfaces[ui.interface - 1]?.time_ns[lowerBound(line.rows, trace)];
  return ns && ns > view.top && ns < view.bottom ? { x: toX(trace), y: toY(ns) } : null;
}

// Return the first index in a sorted list whose value is not below `value`, or else the last index.
function lowerBound(values, value) {
  let low = 0, high = values.length - 1;
  while (low < high) {
    const middle = (low + high) >> 1;
    if (values[middle] < value) low = middle + 1; else high = middle;
  }
  return low;
}

function interpolate(xs, ys, x) {
  const i = Math.max(lowerBound(xs, x), 1);
  if (i >= xs.length || xs[i] === xs[i - 1]) return ys[i - 1];
  return ys[i - 1] + (ys[i] - ys[i - 1]) * (x - xs[i - 1]) / (xs[i] - xs[i - 1]);
}

// Return about `count` round tick values between two ends.
function ticks(from, to, count) {
  const low = Math.min(from, to), high = Math.max(from, to), rough = (high - low) / count;
  if (!(rough > 0)) return [];
  const decade = 10 ** Math.floor(Math.log10(rough));
  const step = decade * [1, 2, 5, 10].find((factor) => factor * decade >= rough), values = [];
  for (let i = Math.ceil(low / step); i * step <= high; i++) values.push(+(i * step).toPrecision(10));
  return values;
}
