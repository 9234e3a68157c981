// The survey's boreholes, and the unit of the depths on show.

const FOOT_M = 0.3048;
const unit = () => (byId("feet").checked ? { name: "ft", metres: FOOT_M } : { name: "m", metres: 1 });

// An interface's depths and their intervals' ends, in the unit on show.
function shownDepths(k) {
  const { depth_m: middle, depth_low_m: low, depth_high_m: high } = line.interfaces[k];
  return [middle, low, high].map((ends) => ends.map((end) => end && end / unit().metres));
}

const inUnit = (metres) => +(metres / unit().metres).toPrecision(6);

function showHoles() {
  byId("holes").replaceChildren(...line.survey_holes.map((hole) => {
    const { name, depths, nearest } = hole, row = element("div", "", { className: "group" });
    const where = nearest ? `on ${nearest[1]} at trace ${nearest[2]}` : "near no line, so it is not used";
    const text = `${name}: ${depths.map(([, metres]) => inUnit(metres)).join(", ")} ${unit().name}, ${where}`;
    row.append(
      element("button", text, { className: "spring", title: "Show it", onclick: () => nearest && goTo(nearest[1], nearest[2]) }),
      element("button", "Edit", { ariaLabel: `Edit hole ${name}`, onclick: () => changeHole(hole) }),
      element("button", "×", { ariaLabel: `Remove hole ${name}`, title: "Remove it", onclick: () => editSurvey("remove_hole", { name }) }));
    return row;
  }));
}

async function changeHole({ name, depths, place, geographic }) {
  const number = (value, required) => element("input", "", { type: "number", step: "any", value, required });
  const title = element("input", "", { type: "text", required: true, value: name });
  const logged = depths.map(([, metres]) => number(inUnit(metres), false)), axes = (place ?? []).map((value) => number(value, true));
  const rows = [
    labelled("Name", title),
    ...axes.map((field, k) => labelled((geographic ? ["Longitude", "Latitude"] : ["x, m", "y, m"])[k], field)),
    ...logged.map((field, k) => labelled(`Top of ${depths[k][0]}, ${unit().name}`, field)),
  ];
  if (!(await ask(`Borehole ${name}`, rows, "An empty depth is dropped."))) return;
  editSurvey("change_hole", {
    name,
    new_name: title.value,
    depths_m: logged.map((field) => (field.value ? field.valueAsNumber * unit().metres : null)),
    place: place && axes.map((field) => field.valueAsNumber),
  });
}

async function typeHole(trace) {
  const taken = line.survey_holes.map((hole) => hole.name);
  const free = Array.from({ length: taken.length + 1 }, (_, n) => `B${n + 1}`).find((text) => !taken.includes(text));
  const name = element("input", "", { type: "text", required: true, value: free });
  const depths = line.interfaces.map((own, k) => element("input", "", { type: "number", step: "any", min: 0, autofocus: !k }));
  const rows = depths.map((field, k) => labelled(`${line.interfaces[k].below}, ${unit().name}`, field));
  const hint = "Depths below the surface. Leave out what the hole did not reach.";
  if (!(await ask(`Borehole at trace ${trace}`, [labelled("Name", name), ...rows], hint))) return;
  const logged = depths.flatMap((field, k) => (field.value ? [[k + 1, field.valueAsNumber * unit().metres]] : []));
  if (!logged.length) return tell("A hole needs at least one depth.", true);
  if (taken.includes(name.value.trim())) return tell(`Another hole is called ${name.value}; edit that one, or choose another name.`, true);
  edit("add_hole", { name: name.value, trace, depths_m: Object.fromEntries(logged) });
}

byId("holes-file").onchange = ({ target }) => {
  const [file] = target.files;
  if (!file) return;
  inTurn(async () => {
    tell(`Reading ${file.name}…`);
    const content = btoa(Array.from(new Uint8Array(await file.arrayBuffer()), (byte) => String.fromCharCode(byte)).join(""));
    target.value = "";
    const { warnings } = await post("load_holes", { name: file.name, content, crs: byId("holes-crs").value.trim() || null });
    await take(request("state", inView()));
    tell([`Loaded ${file.name}.`, ...warnings].join(" "), warnings.length > 0);
  });
};
