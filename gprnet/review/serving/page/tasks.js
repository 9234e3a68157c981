// Following the work behind the page: long tasks, learning from picks, and the map.

// While nothing is under way, the server is still asked now and then whether files have changed.
const WATCH_MS = 400, IDLE_MS = 3000;
let watchTimer = 0, seen = { behind: [], map: null, task: null };

function watchSoon(delay = WATCH_MS) {
  clearTimeout(watchTimer);
  watchTimer = setTimeout(() => watch().catch(() => null), delay);
}

async function watch() {
  const now = await (await request("status", {})).json(), before = seen;
  seen = { ...now, map: now.task?.running || before.task?.running ? null : now.map };
  showBehind(now.behind);
  showTask(now.task);
  byId("mapping").hidden = !now.mapping;
  byId("fault").textContent = now.error && `The survey could not be solved: ${now.error}`;
  watchSoon(now.task?.running || now.behind.length || now.mapping ? WATCH_MS : IDLE_MS);
  const caughtUp = (before.behind.length || line?.provisional) && !now.behind.length && !now.error;
  if (now.task?.running) return;
  if (before.task?.running) return finishTask(now.task);
  if (before.lines && JSON.stringify(before.lines) !== JSON.stringify(now.lines)) return openSurvey(line?.stem);
  if (line && (caughtUp || (before.revision && before.revision !== now.revision))) refresh();
  if (now.map >= 0 && now.map !== before.map) showMap(await (await request("map", {})).json());
}

function showTask(task) {
  byId("task").hidden = !task?.running;
  for (const id of ["deliver", "add-layer"]) byId(id).disabled = Boolean(task?.running);
  if (!task?.running) return;
  byId("task-name").textContent = `${task.name}: ${task.stage}`;
  Object.assign(byId("task-done"), { max: task.total, value: task.done });
}

function startTask(action, body) {
  return inTurn(async () => {
    await post(action, body);
    seen.task = { running: true };
    tell("");
    await watch();
  });
}

async function finishTask({ name, error }) {
  if (name !== "Delivering") await openSurvey(line?.stem);
  if (error) return tell(error, true);
  if (name !== "Delivering") return;
  byId("get-report").href = address("delivered/report.html", {});
  byId("get-files").href = address("delivered/delivery.zip", {});
  byId("delivered").hidden = false;
  byId("get-files").click();
  tell(`Delivered to ${survey.delivery}, and as a zip file among your downloads.`);
}

function setOptions() {
  const options = Object.fromEntries(["dem", "outline", "title"].map((id) => [id, byId(id).value || null]));
  return inTurn(async () => {
    await post("set_options", { ...options, feet: byId("feet").checked });
    showPanels();
    redraw();
    watchSoon();
  });
}

for (const id of ["dem", "outline", "title", "feet"]) byId(id).onchange = setOptions;
byId("deliver").onclick = () => startTask("deliver", {});
byId("stop").onclick = () => post("stop", {}).catch((error) => tell(error.message, true));
