// The lists and fields around the canvas. Names from the user are inserted as text, never as HTML.

let survey = { stems: [], tracks: {}, warnings: [] };
const TOOLS = ["pin", "absent", "pattern", "erase", "hole", "zero"];

function element(tag, text, properties = {}) {
  return Object.assign(document.createElement(tag), { textContent: text }, properties);
}

function toggleButton(text, title, pressed, onclick) {
  return element("button", text, { onclick, title, ariaPressed: pressed });
}

// Return a message as nodes, in which each “quoted” label of a control is a link to that control.
function withLinks(text) {
  return text.split(/“(.+?)”/).map((part, k) => {
    const find = () => [...document.querySelectorAll("summary, label span, #predict")].find((node) => node.textContent.split(",")[0] === part);
    if (k % 2 === 0) return part;
    return !find() ? `“${part}”` : element("a", `“${part}”`, { onclick: () => reveal(find()) });
  });
}

function reveal(node) {
  if (document.body.classList.contains("wide")) byId("wide").click();
  if (node.closest("details")) node.closest("details").open = true;
  (node.closest("label")?.control ?? node).focus();
}

function messageItem(text, properties) {
  const item = element("li", "", properties);
  item.append(...withLinks(text));
  return item;
}

function showMessage(text, isError = false) {
  Object.assign(byId("message"), { title: text, className: isError ? "error" : "" }).replaceChildren(...withLinks(text));
}

function updateUi(changes) {
  Object.assign(ui, changes);
  showPanels();
  redraw();
}

function showLines(openStem) {
  byId("lines").replaceChildren(...survey.stems.map((stem) => toggleButton(stem, `Open ${stem}`, stem === openStem, () => openLine(stem))));
  byId("lines").querySelector("[aria-pressed=true]")?.scrollIntoView({ block: "nearest" });
}

function showStaleLines(stems) {
  for (const button of byId("lines").children) button.classList.toggle("behind", stems.includes(button.textContent));
  const text = line?.provisional ? "Provisional" : "Solving", title = "Learning from your picks. All lines and files will then be updated.";
  Object.assign(byId("learning"), { hidden: !stems.length && !line?.provisional, textContent: text, title });
}

function showPanels() {
  document.title = `${line.stem} · gprnet review`;
  showInterfaces();
  for (const tool of TOOLS) byId(`tool-${tool}`).ariaPressed = tool === ui.tool;
  byId("undo").disabled = !line.can_undo;
  byId("redo").disabled = !line.can_redo;
  const pattern = byId("pattern"), index = Math.max(pattern.selectedIndex, 0), names = line.patterns.filter((_, n) => line.in_season[n]);
  pattern.replaceChildren(...names.map((name) => new Option(name, name)), new Option("(automatic)", ""));
  pattern.selectedIndex = Math.min(index, names.length);
  const warnings = [...survey.warnings, ...line.warnings];
  Object.assign(byId("notes"), { hidden: !warnings.length }).firstElementChild.textContent = `Warnings (${warnings.length})`;
  byId("warnings").replaceChildren(...warnings.map((text) => messageItem(text)));
  showHoles();
  // Do not overwrite a field while the user is typing in it.
  for (const [id, text] of [["chainage", line.chainage?.start], ["lane", line.lane]]) if (document.activeElement.id !== id) byId(id).value = text ?? "";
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
    parts.push(`${horizon.below} at ${formatInterval(...displayedDepths(ui.interface - 1).map((depths) => depths[i]))}`);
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
  const unread = Object.entries(survey.unread), { files, options, other_files: others } = survey;
  Object.assign(byId("unread"), { hidden: !unread.length && !others.length, open: unread.length > 0 || survey.raw });
  byId("unread").firstElementChild.textContent = `Left out (${unread.length + others.length})`;
  byId("unread").lastElementChild.replaceChildren(...unread.map(([name, reason]) => {
    const row = messageItem(`${name}: ${reason} `), title = "Take this line out of the survey";
    if (survey.removable.includes(name)) row.append(element("button", "Remove", { title, onclick: () => removeLine(name) }));
    return row;
  }));
  if (others.length) byId("unread").lastElementChild.append(element("li", `Not read as lines: ${others.join(", ")}`, { className: "other" }));
  for (const [option, emptyLabel] of [["dem", "from the lines"], ["outline", "around the lines"]]) {
    fillSelect(option, [...new Set([...files[option], options[option]])].filter(Boolean), emptyLabel, options[option]);
  }
  fillSelect("track", files.track, "from the radar files", byId("track").value);
  byId("feet").checked = options.feet;
  fillSelect("holes-unit", ["m", "cm", "ft", "in"], "as in the headings", byId("holes-unit").value || (options.feet && "ft"));
  for (const id of ["title", "design"]) byId(id).value = options[id] ?? "";
  byId("every-label").textContent = `Interval, ${lengthUnit().name}`;
  byId("every").value = options.every_m ? toDisplayUnit(options.every_m) : "";
  showLines(line?.stem);
  showReading();
}
