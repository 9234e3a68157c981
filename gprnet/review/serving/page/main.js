// Talking to the server, and starting up.

const TOKEN = new URLSearchParams(location.search).get("token");
const REFINE_MS = 150, USUAL_PERMITTIVITY = 9;
// Requests on the line's state go one after another, so that each edit names the latest revision.
let queue = Promise.resolve(), refineTimer = 0;

const address = (path, query) => `${path}?${new URLSearchParams({ token: TOKEN, ...query })}`;
const inView = () => ({ ...look, line: line.stem, first: Math.floor(view.left), last: Math.ceil(view.right) });

async function request(path, query, body) {
  const sent = body && { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) };
  const response = await fetch(address(path, query), sent).catch(() => {
    throw new Error("The server has stopped, so that was not saved. Run gprnet review again.");
  });
  if (response.ok) return response;
  const { error } = await response.json().catch(() => ({ error: response.statusText }));
  throw Object.assign(new Error(error), { status: response.status });
}

const post = async (action, body) => (await request(`do/${action}`, {}, body)).json();

// Resolves to whether the work succeeded.
function inTurn(work) {
  queue = queue.then(work).then(() => true, (error) => { tell(error.message, true); return false; });
  return queue;
}

async function take(response) {
  line = await (await response).json();
  showPanels();
  showReadout();
  redraw();
  Object.assign(seen, { behind: line.behind, revision: null });
  showBehind(line.behind);
  watchSoon();
}

function edit(action, body) {
  const { stem } = line;
  return inTurn(async () => {
    if (stem !== line.stem) return;
    tell("Solving…");
    try {
      await take(request(`edit/${action}`, { ...inView(), revision: line.revision }, body));
    } catch (error) {
      if (error.status) await take(request("state", inView()));
      throw error;
    }
    chosen.doubt = null;
    tell("Saved.");
  });
}

// For a change that is not made on one line.
function editSurvey(action, body) {
  return inTurn(async () => {
    await post(action, body);
    await take(request("state", inView()));
    tell("Saved.");
  });
}

async function removeLine(name) {
  const hint = "Its radar file is not touched, and Undo brings the line back with its corrections.";
  if (!(await ask(`Remove ${name} from the survey?`, [], hint))) return;
  if (await inTurn(() => post("remove_line", { name }))) openSurvey(line.stem);
}

function refresh() {
  return inTurn(async () => {
    const before = line.revision;
    await take(request("state", inView()));
    if (line.revision !== before) tell("This line was changed elsewhere; it now shows those changes.", true);
  });
}

// A long line's curves come coarse, and in full only for the view.
function refineSoon() {
  clearTimeout(refineTimer);
  const [first, last] = [view.left, view.right].map((trace) => search(line.rows, trace));
  if (last - first < Math.min(view.right - view.left - 2, box.radar.width / 2)) refineTimer = setTimeout(refresh, REFINE_MS);
}

function openLine(stem) {
  return inTurn(async () => {
    tell(`Reading ${stem}…`);
    // Migration takes time, and not every line can have it.
    byId("migrate").checked = false;
    delete look.migrate;
    await take(request("state", { ...look, line: stem }));
    history.replaceState(null, "", `#${encodeURIComponent(stem)}`);
    showLines(stem);
    showBehind(line.behind);
    choose({ doubt: null, mark: null });
    showAll();
    tell(`${line.traces} traces, ${line.raw ? `${Math.round(line.frequency_mhz)} MHz` : `site ${line.site}`}`);
  });
}

// The server filters the picture, so a new look needs new tiles.
function changeLook() {
  return inTurn(async () => {
    const [low, high] = ["band-low", "band-high"].map((id) => byId(id).value), before = look;
    const guess = line.interfaces[0]?.permittivity.find(Boolean) ?? stack[0]?.permittivity?.[0] ?? USUAL_PERMITTIVITY;
    if (byId("migrate").checked) byId("migrate-for").value ||= guess.toFixed(1);
    look = {
      ...((low || high) && { low: low || 0, high: high || 1e6 }),
      ...(byId("agc").checked && { agc: 1 }),
      ...(byId("migrate").checked && { migrate: byId("migrate-for").value }),
    };
    tell("Filtering…");
    await take(request("state", inView())).catch((error) => {
      look = before;
      byId("migrate").checked = "migrate" in look;
      throw error;
    });
    tell(look.migrate ? "Migrated. Picks are made on the unmigrated line." : "");
  });
}

async function openSurvey(stem) {
  await inTurn(async () => {
    survey = await (await request("lines", {})).json();
    seen.task = survey.task;
    showSurvey();
    showMap({ tracks: survey.tracks });
    Object.assign(seen, { map: null, lines: survey.listing });
  });
  showGround();
  await openLine(survey.stems.includes(stem) ? stem : survey.stems[0]);
  watchSoon();
}

for (const tool of TOOLS) byId(`tool-${tool}`).onclick = () => line && choose({ tool });
for (const action of ["undo", "redo"]) byId(action).onclick = () => line && edit(action, {});
for (const id of ["gain", "contrast", "background", "hide"]) byId(id).oninput = redraw;
byId("pattern").onchange = () => choose({ tool: "pattern" });
byId("next-doubt").onclick = () => line && nextDoubt();
byId("remove-line").onclick = () => line && removeLine(line.stem);
byId("add-interface").onclick = () => line && addInterface();
byId("time-zero").onchange = ({ target }) => edit("set_time_zero", { time_ns: target.value ? +target.value : null });
for (const id of ["band-low", "band-high", "agc", "migrate", "migrate-for"]) byId(id).onchange = () => line && changeLook();
byId("wide").onclick = () => { byId("wide").ariaPressed = document.body.classList.toggle("wide"); redraw(); };
byId("keys").append(...KEYS.flatMap(([keys, meaning]) => [element("dt", keys), element("dd", meaning)]));
new ResizeObserver(redraw).observe(canvas);

openSurvey(decodeURIComponent(location.hash.slice(1)));
