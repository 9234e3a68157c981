// The survey's boreholes.

function showHoles() {
  byId("holes").replaceChildren(...line.survey_holes.map((hole) => {
    const { name, depths, nearest } = hole, row = element("div", "", { className: "group" });
    const where = nearest ? `on ${nearest[1]} at trace ${nearest[2]}` : "near no line, so it is not used";
    const text = `${name}: ${depths.map(([, metres]) => toDisplayUnit(metres)).join(", ")} ${lengthUnit().name}, ${where}`;
    row.append(
      element("button", text, { className: "spring", title: "Go to this hole", onclick: () => nearest && goTo(nearest[1], nearest[2]) }),
      element("button", "Edit", { ariaLabel: `Edit hole ${name}`, title: "Change its name, place or depths", onclick: () => editHoleDialog(hole) }),
      element("button", "×", { ariaLabel: `Remove hole ${name}`, title: "Remove this hole", onclick: () => editSurvey("remove_hole", { name }) }));
    return row;
  }));
}

async function editHoleDialog({ name, depths, place, geographic }) {
  const axisField = (value) => (geographic ? element("input", "", { type: "number", step: "any", value, required: true }) : lengthField(value, { required: true }));
  const nameField = element("input", "", { type: "text", required: true, value: name });
  const depthFields = depths.map(([, metres]) => lengthField(metres)), axes = (place ?? []).map(axisField), unit = lengthUnit().name;
  const rows = [
    labelledRow("Name", nameField),
    ...axes.map((field, k) => labelledRow((geographic ? ["Longitude", "Latitude"] : [`x, ${unit}`, `y, ${unit}`])[k], field)),
    ...depthFields.map((field, k) => labelledRow(`Top of ${depths[k][0]}, ${unit}`, field)),
  ];
  if (!(await showDialog(`Borehole ${name}`, rows, "Clear a depth to remove it."))) return;
  editSurvey("change_hole", {
    name,
    new_name: nameField.value,
    depths_m: depthFields.map((field) => field.metres()),
    place: place && axes.map((field) => field.metres?.() ?? field.valueAsNumber),
  });
}

async function addHoleDialog(trace) {
  const usedNames = line.survey_holes.map((hole) => hole.name);
  const freeName = Array.from({ length: usedNames.length + 1 }, (_, n) => `B${n + 1}`).find((text) => !usedNames.includes(text));
  const name = element("input", "", { type: "text", required: true, value: freeName });
  const depths = line.interfaces.map((_, k) => lengthField(null, { min: 0, autofocus: !k }));
  const rows = depths.map((field, k) => labelledRow(`${line.interfaces[k].below}, ${lengthUnit().name}`, field));
  const hint = "Enter depths below the surface. Leave empty any interface that the hole did not reach.";
  if (!(await showDialog(`Borehole at trace ${trace}`, [labelledRow("Name", name), ...rows], hint))) return;
  const enteredDepths = depths.flatMap((field, k) => (field.value ? [[interfaceKey(k + 1), field.metres()]] : []));
  if (!enteredDepths.length) return showMessage("A hole needs at least one depth.", true);
  if (usedNames.includes(name.value.trim())) return showMessage(`Another hole is called ${name.value}; edit that one, or choose another name.`, true);
  editLine("add_hole", { name: name.value, trace, depths_m: Object.fromEntries(enteredDepths) });
}

byId("holes-file").onchange = ({ target }) => {
  const [file] = target.files;
  if (!file) return;
  enqueue(async () => {
    showMessage(`Reading ${file.name}…`);
    const content = btoa(Array.from(new Uint8Array(await file.arrayBuffer()), (byte) => String.fromCharCode(byte)).join(""));
    target.value = "";
    const { crs, columns, encoding } = survey.reading, unit = byId("holes-unit").value || null;
    const { warnings } = await post("load_holes", { name: file.name, content, unit, crs, columns, encoding });
    await applyLineState(request("state", viewQuery()));
    showMessage([`Loaded ${file.name}${unit ? `, reading lengths without a unit in ${unit}` : ""}.`, ...warnings].join(" "), warnings.length > 0);
  });
};
