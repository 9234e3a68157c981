// Mouse and keyboard input.

const GRAB_PIXELS = 8, DRAG_PIXELS = 4, ZOOM_STEP = 1.4, PAN_STEP = 0.2;
const pointerPosition = ({ offsetX, offsetY }) => ({ x: offsetX, y: offsetY });
const inRadar = (point) => point && point.x >= box.radar.x && point.x <= box.radar.x + box.radar.width
  && point.y >= box.radar.y && point.y <= box.radar.y + box.radar.height;
const pinAt = (point) => point && line.pins.find(([trace, , ns]) => Math.hypot(toX(trace) - point.x, toY(ns) - point.y) < GRAB_PIXELS);

function placePin(point, { shiftKey }, movedPin) {
  if (!inRadar(point)) return;
  if (filters.migrate) return showMessage("Picks are made on the unmigrated line; switch migration off.", true);
  if (line.raw) return;
  const click = { trace: nearestTrace(point.x), time_ns: toTime(point.y), snap: byId("snap").checked && !shiftKey };
  if (!movedPin && (ui.tool === "add" || !line.interfaces.length)) return addHorizon(click);
  editLine("pin", { ...click, interface: interfaceKey(movedPin?.[1] ?? ui.interface), moved_from: movedPin?.[0] });
}

function setTimeZero(point) {
  if (!inRadar(point)) return;
  editLine("set_time_zero", { time_ns: toTime(point.y) });
  if (ui.tool === "zero") updateUi({ tool: "pin" });
}

function removePin(point) {
  const pin = pinAt(point);
  if (pin) editLine("remove_pins", { first: pin[0], last: pin[0], interface: interfaceKey(pin[1]) });
}

function finishStretch([first, last]) {
  if (ui.tool === "pattern") editLine("set_pattern", { first, last, pattern: byId("pattern").value || null });
  else editLine(ui.tool === "absent" ? "mark_absent" : "remove_pins", { first, last, interface: interfaceKey(ui.interface) });
}

// Search all lines if they are solved jointly, or if this line has no uncertain stretch left.
async function nextUncertainStretch() {
  let doubts = line.doubts.map((stretch) => [line.stem, stretch]);
  if (line.together || !doubts.length) await enqueue(async () => ({ doubts } = await (await request("doubts", {})).json()));
  if (!doubts.length) return showMessage("No stretch is uncertain.");
  ui.doubtNumber = ui.doubt ? (ui.doubtNumber + 1) % doubts.length : 0;
  const [stem, doubt] = doubts[ui.doubtNumber];
  if (stem !== line.stem && !(await openLine(stem))) return;
  const [first, last, trace, fromTop, wrongTraces] = doubt, number = listedNumber(trace, fromTop);
  const half = clamp(last - first, 100, box.radar.width);
  setView(trace - half, trace + half, 0, line.window_ns);
  updateUi({ doubt, interface: number, tool: "pin" });
  showMessage(`${line.interfaces[number - 1]?.name ?? `Interface ${number}`} may be wrong or missing at about ${Math.ceil(wrongTraces)} traces here.`);
}

canvas.onpointerdown = (event) => {
  if (!line || event.button === 2) return;
  document.activeElement.blur();
  canvas.setPointerCapture(event.pointerId);
  const start = pointerPosition(event), tool = event.button === 1 ? "pan" : line.raw || ui.tool === "add" ? "pin" : ui.tool;
  ui.drag = { start, last: start, tool, pin: tool === "pin" && pinAt(start) };
};

canvas.onpointermove = (event) => {
  if (!line) return;
  const point = ui.cursor = pointerPosition(event), { drag } = ui;
  if (drag && (drag.moved ||= Math.hypot(point.x - drag.start.x, point.y - drag.start.y) > DRAG_PIXELS)) {
    if (!["pin", "pan", "hole", "zero"].includes(drag.tool)) {
      drag.stretch = [drag.start.x, point.x].map(nearestTrace).sort((a, b) => a - b);
    } else if (!drag.pin) {
      pan((drag.last.x - point.x) / box.radar.width, (drag.last.y - point.y) / box.radar.height);
    }
    drag.last = point;
  }
  showReadout();
  redraw();
};

canvas.onpointerup = (event) => {
  const { drag } = ui;
  ui.drag = null;
  if (drag?.stretch) finishStretch(drag.stretch);
  else if (drag?.pin && drag.moved) placePin(pointerPosition(event), event, drag.pin);
  else if (drag?.tool === "pin" && !drag.moved && !drag.pin) placePin(pointerPosition(event), event);
  else if (drag?.tool === "hole" && !drag.moved) addHoleDialog(nearestTrace(event.offsetX));
  else if (drag?.tool === "zero" && !drag.moved) setTimeZero(pointerPosition(event));
  else if (drag?.tool === "erase") removePin(pointerPosition(event));
  else if (["absent", "pattern"].includes(drag?.tool)) showMessage("Nothing was changed. Drag along the stretch.");
  redraw();
};

canvas.onpointerleave = () => { ui.cursor = null; redraw(); };
canvas.oncontextmenu = (event) => { event.preventDefault(); if (line) removePin(pointerPosition(event)); };
canvas.addEventListener("wheel", (event) => {
  event.preventDefault();
  const factor = ZOOM_STEP ** clamp((event.deltaY || event.deltaX) / 100, -1, 1);
  if (line) zoom(event.shiftKey ? 1 : factor, event.shiftKey || event.ctrlKey ? factor : 1, pointerPosition(event));
}, { passive: false });

const clickAction = (id) => () => byId(id).click();
const sliderAction = (id, steps) => () => { byId(id).stepUp(steps); redraw(); };
const stepLineAction = (step) => () => openLine(survey.stems.at((survey.stems.indexOf(line.stem) + step) % survey.stems.length));

function selectPatternTool() {
  const list = byId("pattern");
  if (ui.tool === "pattern") list.selectedIndex = (list.selectedIndex + 1) % list.length;
  updateUi({ tool: "pattern" });
}

function focusField(field) {
  field?.focus();
  field?.select();
}

// The shortcuts: the label and description that the page lists, and each key's action.
const KEYS = [
  ["Click, Space", "pin to an echo", { " ": (event) => placePin(ui.cursor, event) }],
  ["Shift+click", "pin without snapping", {}],
  ["Drag", "move a pin, or pan", {}],
  ["Del", "remove a pin", { Delete: () => removePin(ui.cursor), Backspace: () => removePin(ui.cursor) }],
  ["1 to 9", "choose an interface", Object.fromEntries([..."123456789"].map((key) => [key, () => updateUi({ interface: +key })]))],
  ["N", "next uncertain stretch", { n: nextUncertainStretch }],
  ["P", "pin tool", { p: clickAction("tool-pin"), Escape: clickAction("tool-pin") }],
  ["A", "drag: mark absent", { a: clickAction("tool-absent") }],
  ["S", "drag: set pattern", { s: selectPatternTool }],
  ["E", "drag: erase pins", { e: clickAction("tool-erase") }],
  ["O", "click: add a borehole", { o: clickAction("tool-hole") }],
  ["I", "add an interface", { i: addInterface }],
  ["K, X", "keep, hide a horizon", { k: clickAction("keep-horizon"), x: clickAction("hide-horizon") }],
  ["T", "set time zero here", { t: () => setTimeZero(ui.cursor) }],
  ["V", "permittivity", { v: () => focusField(document.querySelector("#materials input")) }],
  ["Z, Y", "undo, redo", { z: () => editLine("undo", {}), Z: () => editLine("redo", {}), y: () => editLine("redo", {}) }],
  ["Wheel", "zoom; Shift: in time", {}],
  ["+ − 0", "zoom, show all", {
    "+": () => zoom(1 / ZOOM_STEP, 1 / ZOOM_STEP), "=": () => zoom(1 / ZOOM_STEP, 1 / ZOOM_STEP),
    "-": () => zoom(ZOOM_STEP, ZOOM_STEP), 0: showAll,
  }],
  ["Arrows", "pan", {
    ArrowLeft: () => pan(-PAN_STEP, 0), ArrowRight: () => pan(PAN_STEP, 0),
    ArrowUp: () => pan(0, -PAN_STEP), ArrowDown: () => pan(0, PAN_STEP),
  }],
  ["G, C", "gain, contrast; Shift: less", { g: sliderAction("gain", 1), G: sliderAction("gain", -1), c: sliderAction("contrast", 1), C: sliderAction("contrast", -1) }],
  ["B, H", "background, hide", { b: clickAction("background"), h: clickAction("hide") }],
  ["U, M", "AGC, migrate", { u: clickAction("agc"), m: clickAction("migrate") }],
  ["F", "fill the window", { f: clickAction("wide") }],
  ["[ ]", "previous, next line", { "[": stepLineAction(-1), "]": stepLineAction(1) }],
  ["R", "deliver the report", { r: clickAction("deliver") }],
];
const KEY_ACTIONS = new Map(KEYS.flatMap(([, , actions]) => Object.entries(actions)));

document.onkeydown = (event) => {
  if (byId("ask").open || byId("figure").open || event.target.type === "textarea") return;
  if (["number", "text"].includes(event.target.type)) {
    if (event.key === "Enter" || event.key === "Escape") event.target.blur();
    return;
  }
  const forBrowser = event.altKey || ((event.ctrlKey || event.metaKey) && !"zZy".includes(event.key));
  const forControl = ((event.target.tagName === "SELECT" || event.target.id === "slice") && event.key.startsWith("Arrow"))
    || (event.key === " " && !inRadar(ui.cursor));
  if (!line || forBrowser || forControl || !KEY_ACTIONS.has(event.key)) return;
  event.preventDefault();
  KEY_ACTIONS.get(event.key)(event);
};
