// The lists and fields around the canvas. Names from the user are inserted as text, never as HTML.

let survey = { stems: [], tracks: {}, warnings: [] };
const TOOLS = ["pin", "absent", "pattern", "erase", "hole"];

function element(tag, text, properties = {}) {
  return Object.assign(document.createElement(tag), { textContent: text }, properties);
}

function toggleButton(text, pressed, onclick) {
  return element("button", text, { onclick, title: text, ariaPressed: pressed });
}

function showMessage(text, isError = false) {
  Object.assign(byId("message"), { textContent: text, className: isError ? "error" : "" });
}

function updateUi(changes) {
  Object.assign(ui, changes);
  showPanels();
  redraw();
}

function showLines(openStem) {
  byId("lines").replaceChildren(...survey.stems.map((stem) => toggleButton(stem, stem === openStem, () => openLine(stem))));
  byId("lines").querySelector("[aria-pressed=true]")?.scrollIntoView({ block: "nearest" });
}

function showStaleLines(stems) {
  for (const button of byId("lines").children) button.classList.toggle("behind", stems.includes(button.title));
  const text = line?.provisional ? "Provisional" : "Solving", title = "Learning from your picks. All lines and files will then be updated.";
  Object.assign(byId("learning"), { hidden: !stems.length && !line?.provisional, textContent: text, title });
}

function showPanels() {
  document.title = `${line.stem} · gprnet review`;
  ui.interface = clamp(ui.interface, 1, Math.max(line.interfaces.length, 1));
  byId("interfaces").replaceChildren(...line.interfaces.map((horizon, k) => {
    const text = `${k + 1} · ${Math.round(100 * horizon.share)} % · ${horizon.below}`;
    const button = toggleButton(text, k + 1 === ui.interface, () => updateUi({ interface: k + 1 }));
    button.style.borderLeftColor = horizon.colour;
    return button;
  }));
  for (const tool of TOOLS) byId(`tool-${tool}`).ariaPressed = tool === ui.tool;
  byId("undo").disabled = !line.can_undo;
  byId("redo").disabled = !line.can_redo;
  const pattern = byId("pattern"), index = Math.max(pattern.selectedIndex, 0);
  pattern.replaceChildren(...line.patterns.map((name) => new Option(name, name)), new Option("(automatic)", ""));
  pattern.selectedIndex = Math.min(index, line.patterns.length);
  byId("warnings").replaceChildren(...[...survey.warnings, ...line.warnings].map((text) => element("li", text)));
  showHoles();
  // Do not overwrite a field while the user is typing in it.
  if (document.activeElement.type === "number") return;
  byId("time-zero").value = +line.time_zero_ns.toFixed(2);
  byId("materials").replaceChildren(...line.materials.map(materialRow));
}

function materialRow([material, range, narrowed]) {
  const row = element("label", ""), title = `Permittivity of ${material}. Leave it empty to use the site's range.`;
  const fields = range.map((value) => element("input", "", { type: "number", step: "any", value, title }));
  row.append(element("span", `ε ${material}`, { className: narrowed ? "narrowed" : "", title }), ...fields);
  row.onchange = () => editLine("set_permittivity", {
    material,
    permittivity: fields.every((field) => field.value) ? fields.map((field) => +field.value) : null,
  });
  return row;
}

function showReadout() {
  const { cursor } = ui;
  byId("readout").textContent = "";
  if (!cursor) return;
  const trace = nearestTrace(cursor.x), i = lowerBound(line.rows, trace), horizon = line.interfaces[ui.interface - 1];
  const parts = [`trace ${trace}`, `${(toTime(cursor.y) - line.time_zero_ns).toFixed(1)} ns`];
  if (!line.raw) parts.push(line.patterns[line.pattern[i]] ?? "unknown");
  if (horizon && horizon.depth_m[i] !== null) {
    const [middle, low, high] = displayedDepths(ui.interface - 1).map((depths) => depths[i].toPrecision(3));
    parts.push(`${horizon.below} at ${middle} ${depthUnit().name} (${low} to ${high})`);
    parts.push(`probability ${horizon.interface_probability[i].toFixed(2)}`);
  }
  byId("readout").textContent = parts.join("   ·   ");
}

function fillSelect(id, names, emptyLabel, value = "") {
  const first = emptyLabel ? [new Option(emptyLabel, "")] : [];
  byId(id).replaceChildren(...first, ...names.map((name) => new Option(name, name)));
  if (names.includes(value)) byId(id).value = value;
}

function labelledRow(text, ...fields) {
  const row = element("label", "");
  row.append(element("span", text), ...fields);
  return row;
}

// Show a modal form, and resolve to whether the user pressed OK. The fields keep their values.
function showDialog(title, rows, hint) {
  byId("ask-title").textContent = title;
  byId("ask-hint").textContent = hint;
  byId("ask-fields").replaceChildren(...rows);
  const dialog = Object.assign(byId("ask"), { returnValue: "" });
  dialog.showModal();
  return new Promise((resolve) => { dialog.onclose = () => resolve(dialog.returnValue === "yes"); });
}

function showSurvey() {
  document.body.classList.toggle("raw", survey.raw);
  const unread = Object.entries(survey.unread), { files, options } = survey;
  byId("unread").hidden = !unread.length;
  byId("unread").firstElementChild.textContent = `${unread.length} left out`;
  byId("unread").lastElementChild.replaceChildren(...unread.map(([name, reason]) => {
    const row = element("li", `${name}: ${reason} `);
    if (survey.removable.includes(name)) row.append(element("button", "Remove", { onclick: () => removeLine(name) }));
    return row;
  }));
  for (const [option, emptyLabel] of [["dem", "from the lines"], ["outline", "around the lines"]]) {
    fillSelect(option, [...new Set([...files[option], options[option]])].filter(Boolean), emptyLabel, options[option]);
  }
  byId("feet").checked = options.feet;
  byId("title").value = options.title ?? "";
  showLines(null);
}
