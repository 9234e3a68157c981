// The form that describes the ground, and naming a horizon by a click.

const NEW_STACK = [{ material: "" }, { material: "" }];
// `bands` are [name, colour, earliest, latest] of each interface, in ns after time zero.
let stack = [], bands = [];

const chosenGround = () => (byId("site").value ? { site: byId("site").value } : { layers: stack.map(stackedLayer) });
const positions = () => ({ track: byId("track").value || null, grid: byId("grid").value.split("\n").filter((own) => own.trim()) });

function stackedLayer({ material, permittivity, thickness_m: thickness, top, may_lack: mayLack }, k) {
  const range = (ends) => (ends?.length === 2 && ends.every(Number.isFinite) ? ends : null);
  const base = k + 1 < stack.length ? range(thickness) : null;
  return { material, permittivity: range(permittivity), thickness_m: base, top: top || null, may_lack: Boolean(mayLack) };
}

function showGround() {
  const { ground } = survey;
  Object.assign(byId("ground"), { hidden: false, open: survey.raw });
  // Without the radar folder, the lines keep the positions and the season that predict was given.
  for (const id of ["positions", "grid"]) byId(id).hidden = !ground.choices;
  fillSelect("site", ground.sites, "my own layers", ground.sites[0] === "as saved" ? "as saved" : "");
  fillSelect("track", survey.files.track, "the files' own", ground.choices?.track);
  byId("grid").value = ground.choices?.grid?.join("\n") ?? "";
  byId("common").replaceChildren(...Object.entries(ground.materials).map(([name, own]) =>
    new Option(`ε ${own.permittivity.join(" to ")}`, name)));
  if (!stack.length) stack = structuredClone(NEW_STACK);
  showStack();
  preview();
}

function showStack() {
  byId("layers").replaceChildren(...stack.map(layerRows));
}

// Any change makes the layers the user's own.
function changed(redo = false) {
  byId("site").value = "";
  if (redo) showStack();
  preview();
}

function layerRows(layer, k) {
  const rows = element("div", "", { className: "layer" }), last = k + 1 === stack.length;
  const pair = (key, name) => [0, 1].map((end) => element("input", "", {
    type: "number", step: "any", min: 0, value: layer[key]?.[end] ?? "", ariaLabel: `${["Least", "Greatest"][end]} ${name} of layer ${k + 1}`,
    onchange: ({ target }) => { (layer[key] ??= [NaN, NaN])[end] = target.valueAsNumber; changed(); },
  }));
  const ends = pair("permittivity", "permittivity"), source = element("p", "", { className: "hint" });
  const credit = () => {
    const common = survey.ground.materials[layer.material];
    source.textContent = common && `${common.permittivity}` === `${layer.permittivity}` ? `Source: ${common.source}` : "";
  };
  const name = element("input", "", { type: "text", value: layer.material, ariaLabel: `Material of layer ${k + 1}`, placeholder: "choose or type" });
  name.setAttribute("list", "common");
  name.onchange = () => {
    layer.material = name.value.trim();
    layer.permittivity = survey.ground.materials[layer.material]?.permittivity.slice() ?? layer.permittivity;
    ends.forEach((field, end) => { field.value = layer.permittivity?.[end] ?? ""; });
    credit();
    changed();
  };
  const remove = element("button", "×", { ariaLabel: `Remove layer ${k + 1}`, disabled: stack.length < 3, onclick: () => { stack.splice(k, 1); changed(true); } });
  const insert = element("button", "+", { ariaLabel: `Insert a layer above layer ${k + 1}`, title: "Insert a layer above", onclick: () => { stack.splice(k, 0, { material: "" }); changed(true); } });
  const top = element("input", "", { type: "text", value: layer.top ?? "", placeholder: "as the material", onchange: () => { layer.top = top.value; changed(); } });
  const lack = element("input", "", { type: "checkbox", checked: Boolean(layer.may_lack), onchange: () => { layer.may_lack = lack.checked; changed(); } });
  rows.append(labelled(last ? "Below" : `Layer ${k + 1}`, name, insert, remove), labelled("Permittivity", ...ends), source);
  if (!last) rows.append(labelled("Thickness, m", ...pair("thickness_m", "thickness")));
  if (k) rows.append(labelled("Its top is called", top));
  rows.append(labelled(last ? "May be out of reach" : "May be absent", lack));
  credit();
  return rows;
}

function preview() {
  return inTurn(async () => {
    const named = byId("site").value, begun = named || stack.every((own) => own.material);
    const state = begun && await post("preview", chosenGround()).catch((error) => ({ fault: error.message }));
    bands = state?.bands ?? [];
    byId("ground-fault").textContent = state?.fault ?? "";
    byId("predict").disabled = !state?.layers;
    fillSelect("season", state?.seasons ?? [], "any", byId("season").value || survey.ground.choices?.season);
    byId("seasons").hidden = !state?.seasons?.length || !survey.ground.choices;
    if (named && state.layers) {
      stack = state.layers;
      showStack();
    }
    redraw();
  });
}

async function nameHorizon(trace, timeNs) {
  const name = element("input", "", { type: "text", required: true, placeholder: "base of fill" });
  const material = element("select", "");
  material.append(...Object.entries(survey.ground.materials).map(([own, { permittivity }]) =>
    new Option(`${own} (ε ${permittivity.join(" to ")})`, own, false, own === "any ground")));
  const hint = "The material sets the depths. With “any ground” they are rough until you add a borehole.";
  if (!(await ask("Name this horizon", [labelled("Horizon", name), labelled("Above it", material)], hint))) return;
  startTask("name_horizon", { line: line.stem, trace, time_ns: timeNs, name: name.value, material: material.value, ...positions() });
}

byId("site").onchange = preview;
byId("ground").ontoggle = redraw;
byId("add-layer").onclick = () => { stack.push({ material: "" }); changed(true); };
byId("predict").onclick = () => startTask("predict", { ...chosenGround(), ...positions(), season: byId("season").value || null });
