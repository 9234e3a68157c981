// The options for reading radar files and tables, for when the files lack a fact or state it wrongly.

// Each option's name, label, unit and tooltip. Those of radar files apply to every line.
const RADAR_OPTIONS = [
  ["trace_spacing_m", "Trace spacing", "length", "The distance between traces, on every line"],
  ["antenna_offset_m", "Antenna offset", "length", "The distance from transmitter to receiver"],
  ["frequency_mhz", "Frequency", "MHz", "The antenna's centre frequency"],
  ["sample_interval_ns", "Sample interval", "ns", "The time between samples"],
  ["channel", "Channel", "from 0", "The channel to read in files that have several"],
];
// Each option's name, label, example and tooltip.
const TABLE_OPTIONS = [
  ["crs", "Coordinate system", "EPSG:32611", "The system of x and y in tables and traces"],
  ["columns", "Columns", "depth=Peat,line=Profile", "Which heading holds which quantity"],
  ["encoding", "Code page", "cp1251", "The code page of tables that are not Unicode"],
];

function showReading() {
  const { reading } = survey;
  const row = (name, label, title, field, read) => {
    field.onchange = () => setReading(name, read());
    return Object.assign(labelledRow(label, field), { title });
  };
  const radarRows = RADAR_OPTIONS.map(([name, label, unit, title]) => {
    const properties = { type: "number", step: "any", min: 0, placeholder: "as in file" }, isLength = unit === "length";
    const field = isLength ? lengthField(reading[name], properties) : element("input", "", { ...properties, value: reading[name] });
    return row(name, `${label}, ${isLength ? lengthUnit().name : unit}`, title, field, field.metres ?? (() => (field.value ? +field.value : null)));
  });
  const tableRows = TABLE_OPTIONS.map(([name, label, example, title]) => {
    const field = element("input", "", { type: "text", value: reading[name], placeholder: `e.g. ${example}` });
    return row(name, label, title, field, () => field.value.trim() || null);
  });
  // Without the radar folder, the lines stay as predict read them.
  byId("reading-fields").replaceChildren(...(survey.ground.choices ? radarRows : []), ...tableRows);
}

async function setReading(name, value) {
  const choices = { ...survey.reading, [name]: value };
  if (!(await enqueue(() => post("set_reading", { choices })))) return showReading();
  survey.reading = choices;
  if (!survey.ground.choices) return;
  if (!survey.raw) return showMessage("Press “Find the layers” to read the lines again. Tables are read this way from now on.");
  tiles.clear();
  openSurvey(line.stem);
}
