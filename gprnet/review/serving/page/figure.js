// The dialog that draws the visible stretch as a section in depth or elevation, for export.

const OVERLAYS = ["horizons", "intervals", "units", "holes"];
let figureRequest = 0;

function chosenView() {
  const ends = [view.left, view.right].map((trace) => interpolate(line.rows, line.along, trace));
  const vertical = ["figure-from", "figure-to"].map((id) => byId(id).valueAsNumber * lengthUnit().metres);
  return {
    axis: byId("figure-axis").value || null,
    migrate: byId("figure-migrate").checked,
    exaggeration: byId("figure-exaggeration").valueAsNumber || null,
    colour_scale: byId("figure-colours").value || null,
    overlay: OVERLAYS.filter((name) => byId(`figure-${name}`).checked),
    distance_m: ends,
    vertical_m: vertical.some(Number.isNaN) ? null : vertical,
  };
}

async function drawFigure() {
  const number = ++figureRequest, query = { line: line.stem, view: JSON.stringify(chosenView()) };
  for (const link of document.querySelectorAll("#figure a")) link.href = urlFor(`figure/${link.textContent.toLowerCase()}`, query);
  byId("figure-note").textContent = "Drawing…";
  try {
    const reader = new FileReader(), picture = await (await request("figure/png", query)).blob();
    await new Promise((resolve) => { reader.onload = resolve; reader.readAsDataURL(picture); });
    if (number !== figureRequest) return;
    Object.assign(byId("figure-image"), { src: reader.result, hidden: false });
    byId("figure-note").textContent = "Zoom along the radargram first to crop the figure's length.";
  } catch (error) {
    if (number !== figureRequest) return;
    byId("figure-image").hidden = true;
    byId("figure-note").textContent = error.message;
  }
}

byId("show-figure").onclick = () => {
  const saved = survey.options.section, colours = byId("figure-colours");
  if (saved.colour_scale && ![...colours.options].some(({ value }) => value === saved.colour_scale)) colours.add(new Option(saved.colour_scale));
  byId("figure-axis").value = saved.axis ?? "";
  byId("figure-migrate").checked = saved.migrate;
  byId("figure-exaggeration").value = saved.exaggeration ?? "";
  colours.value = saved.colour_scale ?? "";
  OVERLAYS.forEach((name) => { byId(`figure-${name}`).checked = saved.overlay.includes(name); });
  byId("figure-image").hidden = true;
  byId("figure").showModal();
  drawFigure();
};
byId("figure").onchange = drawFigure;
byId("figure-close").onclick = () => byId("figure").close();
byId("figure-report").onclick = () => enqueue(async () => {
  survey.options.section = chosenView();
  await post("set_section_view", { view: survey.options.section });
  byId("figure-note").textContent = "The report will draw every line in this view, at its whole length.";
});
