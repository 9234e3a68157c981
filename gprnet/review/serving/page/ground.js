// The Ground form, which describes the site.

const NO_SITE = "none: find all horizons";
const permittivityFields = [...byId("any-ground").querySelectorAll("input")];
const NEW_STACK = [{ material: "" }, { material: "" }];
// `bands` are [name, colour, earliest, latest] of each interface, in ns after time zero.
// `stack` holds the layers of the site's pattern `shownPattern`, and `isEdited` whether the user has changed them.
let stack = [], bands = [], shownPattern = null, isEdited = false;

function groundArguments() {
  const site = byId("site").value || null;
  return { site, pattern: shownPattern, layers: site && !isEdited ? null : stack.map(stackedLayer), season: byId("season").value || null };
}

function positionArguments() {
  const grid = byId("grid").value.split("\n").filter((text) => text.trim());
  // A bare number in a grid means metres.
  const unclear = byId("feet").checked && grid.find((text) => /\d\s*(apart|long)/i.test(text) || !/\d\s*(ft|feet|foot|in|[cm]?m)/i.test(text));
  if (unclear) throw new Error("Give each length in “Taped grid” its unit, as in 2 ft apart.");
  return { track: byId("track").value || null, grid };
}

function stackedLayer({ material, permittivity, thickness_m: thickness, top, may_lack: mayLack }, k) {
  const range = (ends) => (ends?.length === 2 && ends.every(Number.isFinite) ? ends : null);
  const base = k + 1 < stack.length ? range(thickness) : null;
  return { material, permittivity: range(permittivity), thickness_m: base, top: top || null, may_lack: Boolean(mayLack) };
}

function showGround() {
  const { ground } = survey, chosen = byId("site").value;
  // The user may have begun to describe a site while the horizons were found.
  if (!ground.has_site && byId("site").length && chosen !== NO_SITE) return fillSelect("site", [NO_SITE, ...ground.sites], "custom layers", chosen);
  Object.assign(byId("ground"), { hidden: false, open: !ground.has_site && !ground.permittivity || survey.raw });
  // Without the radar folder, the lines keep the positions and the season that predict was given.
  for (const id of ["positions", "taped"]) byId(id).hidden = !ground.choices;
  fillSelect("site", [NO_SITE, ...ground.sites], "custom layers", ground.has_site ? "as saved" : NO_SITE);
  permittivityFields.forEach((field, end) => { field.value = ground.permittivity?.[end] ?? (ground.has_site ? field.value : ""); });
  fillSelect("track", survey.files.track, "from the radar files", ground.choices?.track);
  byId("grid").value = ground.choices?.grid?.join("\n") ?? "";
  byId("common").replaceChildren(...Object.entries(ground.materials).map(([name, material]) =>
    new Option(`ε ${material.permittivity.join(" to ")}`, name)));
  fillSelect("season", [ground.season].filter(Boolean), "any", ground.season);
  isEdited = false;
  if (!stack.length) stack = structuredClone(NEW_STACK);
  showStack();
  previewSite();
}

function showStack() {
  byId("grid").placeholder = `e.g. north, ${byId("feet").checked ? "2 ft" : "0.5 m"} apart, zigzag`;
  byId("layers").replaceChildren(...stack.map(layerRows));
}

function onLayersChanged(rebuildRows = false) {
  isEdited = true;
  if (rebuildRows) showStack();
  previewSite();
}

function layerRows(layer, k) {
  const rows = element("div", "", { className: "layer" }), last = k + 1 === stack.length;
  const pair = (key, name) => [0, 1].map((end) => {
    const value = layer[key]?.[end], properties = { type: "number", step: "any", min: 0, ariaLabel: `${["Least", "Greatest"][end]} ${name} of layer ${k + 1}` };
    const field = key === "thickness_m" ? lengthField(value, properties) : element("input", "", { ...properties, value: value ?? "" });
    field.onchange = () => { (layer[key] ??= [NaN, NaN])[end] = field.metres?.() ?? field.valueAsNumber; onLayersChanged(); };
    return field;
  });
  const ends = pair("permittivity", "permittivity"), source = element("p", "", { className: "hint" });
  const showSource = () => {
    const common = survey.ground.materials[layer.material];
    source.textContent = common && `${common.permittivity}` === `${layer.permittivity}` ? `Source: ${common.source}` : "";
  };
  const name = element("input", "", { type: "text", value: layer.material, ariaLabel: `Material of layer ${k + 1}`, placeholder: "choose or type" });
  name.setAttribute("list", "common");
  name.onchange = () => {
    layer.material = name.value.trim();
    layer.permittivity = survey.ground.materials[layer.material]?.permittivity.slice() ?? layer.permittivity;
    ends.forEach((field, end) => { field.value = layer.permittivity?.[end] ?? ""; });
    showSource();
    onLayersChanged();
  };
  const remove = element("button", "×", { ariaLabel: `Remove layer ${k + 1}`, title: "Remove this layer", disabled: stack.length < 3, onclick: () => { stack.splice(k, 1); onLayersChanged(true); } });
  const insert = element("button", "+", { ariaLabel: `Insert a layer above layer ${k + 1}`, title: "Insert a layer above", onclick: () => { stack.splice(k, 0, { material: "" }); onLayersChanged(true); } });
  const top = element("input", "", { type: "text", value: layer.top ?? "", placeholder: "same as the material", onchange: () => { layer.top = top.value; onLayersChanged(); } });
  const mayLackBox = element("input", "", { type: "checkbox", checked: Boolean(layer.may_lack), onchange: () => { layer.may_lack = mayLackBox.checked; onLayersChanged(); } });
  rows.append(labelledRow(last ? "Below" : `Layer ${k + 1}`, name, insert, remove), labelledRow("Permittivity", ...ends), source);
  if (!last) rows.append(labelledRow(`Thickness, ${lengthUnit().name}`, ...pair("thickness_m", "thickness")));
  if (k) rows.append(labelledRow("Name of its top", top));
  rows.append(labelledRow(last ? "May be out of reach" : "May be absent", mayLackBox));
  showSource();
  return rows;
}

// Have the server check the form's site, and show its errors, seasons and time bands.
function previewSite() {
  return enqueue(async () => {
    const hasSite = byId("site").value !== NO_SITE;
    for (const id of ["layers", "add-layer", "patterns"]) byId(id).hidden = !hasSite;
    byId("any-ground").hidden = hasSite;
    if (!hasSite) {
      bands = [];
      byId("seasons").hidden = true;
      byId("ground-fault").textContent = "";
      byId("predict").disabled = false;
      return redraw();
    }
    const ground = groundArguments(), isComplete = (ground.layers ?? []).every((layer) => layer.material);
    const reversed = (ground.layers ?? []).findIndex((layer) => [layer.thickness_m, layer.permittivity].some((ends) => ends?.[0] > ends?.[1]));
    const state = reversed >= 0 ? { fault: `In layer ${reversed + 1}, give the smaller number first.` }
      : isComplete && await post("preview", ground).catch((error) => ({ fault: error.message }));
    bands = state.bands ?? [];
    byId("ground-fault").textContent = state.fault ?? "";
    byId("predict").disabled = !state.layers;
    if (state.layers) {
      fillSelect("season", state.seasons, "any", state.seasons.find((name) => name.toLowerCase() === ground.season?.toLowerCase()));
      byId("seasons").hidden = !state.seasons.length || !survey.ground.choices;
      byId("patterns").textContent = state.patterns.length > 1 ? `Patterns: ${state.patterns.join("; ")}. A change to a layer applies to all that have it.` : "";
    }
    if (state.layers && !ground.layers && !isEdited) {
      [stack, shownPattern] = [state.layers, state.pattern];
      showStack();
    }
    redraw();
  });
}

function findLayers() {
  if (byId("site").value !== NO_SITE) return startTask("predict", () => ({ ...groundArguments(), ...positionArguments() }));
  const ends = permittivityFields.filter((field) => field.value).map((field) => +field.value);
  return startTask("discover", () => ({ permittivity: ends.length ? [ends[0], ends.at(-1)] : null, ...positionArguments() }));
}

byId("site").onchange = () => { isEdited = false; previewSite(); };
byId("season").onchange = previewSite;
byId("ground").ontoggle = redraw;
byId("add-layer").onclick = () => { stack.push({ material: "" }); onLayersChanged(true); };
byId("predict").onclick = findLayers;
