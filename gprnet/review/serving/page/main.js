// Requests to the server, and start-up.

const TOKEN = new URLSearchParams(location.search).get("token");
const REFINE_MS = 150, DEFAULT_PERMITTIVITY = 9;
// Requests for the line's state run one at a time, so that each edit carries the latest revision.
let queue = Promise.resolve(), refineTimer = 0;

const urlFor = (path, query) => `${path}?${new URLSearchParams({ token: TOKEN, ...query })}`;
const viewQuery = () => ({ ...filters, line: line.stem, first: Math.floor(view.left), last: Math.ceil(view.right) });

async function request(path, query, body) {
  const init = body && { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) };
  const response = await fetch(urlFor(path, query), init).catch(() => {
    throw new Error("The server has stopped, so the change was not saved. Run gprnet review again.");
  });
  if (response.ok) return response;
  const { error } = await response.json().catch(() => ({ error: response.statusText }));
  throw Object.assign(new Error(error), { status: response.status });
}

const post = async (action, body) => (await request(`do/${action}`, {}, body)).json();

// Run `work` after all earlier requests, and resolve to whether it succeeded.
function enqueue(work) {
  queue = queue.then(work).then(() => true, (error) => { showMessage(error.message, true); return false; });
  return queue;
}

async function applyLineState(response) {
  const chosen = line && chosenHorizon()?.name;
  line = await (await response).json();
  chooseHorizon(chosen);
  showPanels();
  showReadout();
  redraw();
  Object.assign(lastStatus, { behind: line.behind, revision: null });
  showStaleLines(line.behind);
  schedulePoll();
}

function editLine(action, body) {
  const { stem } = line;
  return enqueue(async () => {
    if (stem !== line.stem) return;
    showMessage("Solving…");
    const known = line.warnings;
    try {
      await applyLineState(request(`edit/${action}`, { ...viewQuery(), revision: line.revision }, body));
    } catch (error) {
      if (error.status) await applyLineState(request("state", viewQuery()));
      throw error;
    }
    ui.doubt = null;
    // Warnings that only count traces change with every edit, and are not news.
    const wording = (text) => text.replace(/[\d.]+/g, ""), news = line.warnings.filter((text) => !known.map(wording).includes(wording(text)));
    showMessage(news.length ? `Saved, but ${news.join("; ")}.` : "Saved.");
  });
}

// Send an edit that affects the whole survey, and reload the open line.
function editSurvey(action, body) {
  return enqueue(async () => {
    await post(action, body);
    await applyLineState(request("state", viewQuery()));
    showMessage("Saved.");
  });
}

async function removeLine(name) {
  const hint = "Its radar file is not touched, and Undo brings the line back with its corrections.";
  if (!(await showDialog(`Remove ${name} from the survey?`, [], hint))) return;
  if (await enqueue(() => post("remove_line", { name }))) openSurvey(line.stem);
}

function refreshLine() {
  return enqueue(async () => {
    const oldRevision = line.revision;
    await applyLineState(request("state", viewQuery()));
    if (line.revision !== oldRevision) showMessage("This line was changed elsewhere; it now shows those changes.", true);
  });
}

// A long line's curves arrive decimated, so fetch them in more detail after a zoom or pan.
function scheduleRefine() {
  clearTimeout(refineTimer);
  const [first, last] = [view.left, view.right].map((trace) => lowerBound(line.rows, trace));
  if (last - first < Math.min(view.right - view.left - 2, box.radar.width / 2)) refineTimer = setTimeout(refreshLine, REFINE_MS);
}

function openLine(stem) {
  return enqueue(async () => {
    showMessage(`Reading ${stem}…`);
    // Migration is slow, and not possible on every line, so it starts switched off.
    byId("migrate").checked = false;
    delete filters.migrate;
    await applyLineState(request("state", { ...filters, line: stem }));
    history.replaceState(null, "", `#${encodeURIComponent(stem)}`);
    showLines(stem);
    showStaleLines(line.behind);
    updateUi({ doubt: null, mark: null });
    showAll();
    showBandSliders();
    showMessage(`${line.traces} traces, ${line.raw ? `${Math.round(line.frequency_mhz)} MHz` : line.stacks ? "no site" : `site ${line.site}`}`);
  });
}

// The server filters the picture, so new filters need new tiles.
function applyFilters() {
  return enqueue(async () => {
    const [low, high] = ["band-low", "band-high"].map((id) => byId(id).value), oldFilters = filters;
    const guess = line.interfaces[0]?.permittivity.find(Boolean) ?? stack[0]?.permittivity?.[0] ?? DEFAULT_PERMITTIVITY;
    if (byId("migrate").checked) byId("migrate-for").value ||= guess.toFixed(1);
    filters = {
      ...((low || high) && { low: low || 0, high: high || 1e6 }),
      ...(byId("agc").checked && { agc: 1 }),
      ...(byId("background").checked && { background: 1 }),
      ...(byId("migrate").checked && { migrate: byId("migrate-for").value }),
    };
    showMessage("Filtering…");
    await applyLineState(request("state", viewQuery())).catch((error) => {
      filters = oldFilters;
      byId("migrate").checked = "migrate" in filters;
      throw error;
    });
    showBandSliders();
    showMessage(filters.migrate ? "Migrated. Picks are made on the unmigrated line." : "");
  });
}

// The band's sliders count octaves from the line's frequency. At its outer end, a slider sets no limit.
const BAND_SLIDERS = [["band-low", "min"], ["band-high", "max"]].map(([id, end]) => [byId(id), byId(`${id}-slider`), end]);

function showBandSliders() {
  for (const [field, slider, end] of BAND_SLIDERS) slider.value = +field.value ? Math.log2(field.value / line.frequency_mhz) : slider[end];
}

// The Ground form keeps what the user has typed, unless the survey has a new site.
async function openSurvey(stem, hasNewSite = false) {
  const wasRaw = survey.raw;
  await enqueue(async () => {
    survey = await (await request("lines", {})).json();
    lastStatus.task = survey.task;
    showSurvey();
    showMap(survey.plan);
    Object.assign(lastStatus, { map: null, lines: survey.listing });
  });
  if (hasNewSite || survey.raw !== wasRaw) showGround();
  await openLine(survey.stems.includes(stem) ? stem : survey.stems[0]);
  schedulePoll();
}

for (const tool of TOOLS) byId(`tool-${tool}`).onclick = () => line && updateUi({ tool });
for (const action of ["undo", "redo"]) byId(action).onclick = () => line && editLine(action, {});
for (const id of ["gain", "contrast", "hide"]) byId(id).oninput = redraw;
byId("pattern").onchange = () => updateUi({ tool: "pattern" });
byId("next-doubt").onclick = () => line && nextUncertainStretch();
byId("remove-line").onclick = () => line && removeLine(line.stem);
byId("chainage").onchange = ({ target }) => editLine("set_chainage", { start: target.value.trim() });
byId("lane").onchange = ({ target }) => editLine("set_chainage", { lane: target.value.trim() });
byId("time-zero").onchange = ({ target }) => editLine("set_time_zero", { time_ns: target.value ? +target.value : null });
for (const id of ["band-low", "band-high", "agc", "background", "migrate", "migrate-for"]) byId(id).onchange = () => line && applyFilters();
for (const [field, slider, end] of BAND_SLIDERS) {
  slider.oninput = () => { field.value = slider.value === slider[end] ? "" : +(line.frequency_mhz * 2 ** slider.value).toPrecision(2); };
  slider.onchange = applyFilters;
}
for (const [id, across, down] of [["zoom-in", -1, 0], ["zoom-out", 1, 0], ["time-in", 0, -1], ["time-out", 0, 1]]) {
  byId(id).onclick = () => line && zoom(ZOOM_STEP ** across, ZOOM_STEP ** down, zoomCentre());
}
byId("show-all").onclick = () => line && showAll();
byId("get-report").href = urlFor("delivered/report.html", {});
byId("get-files").href = urlFor("delivered/delivery.zip", {});
byId("wide").onclick = () => { byId("wide").ariaPressed = document.body.classList.toggle("wide"); redraw(); };
byId("keys").append(...KEYS.flatMap(([keys, meaning]) => [element("dt", keys), element("dd", meaning)]));
new ResizeObserver(redraw).observe(canvas);

// A folder without results is solved at once, unless it has a saved site or a run was stopped.
openSurvey(decodeURIComponent(location.hash.slice(1))).then(() => survey.raw && !survey.task && byId("site").value === NO_SITE && findLayers());
