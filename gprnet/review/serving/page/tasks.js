// Polling the server's background work: long tasks, learning from picks, and the map.

// An idle server is still polled, more slowly, to notice files that have changed.
const BUSY_POLL_MS = 400, IDLE_POLL_MS = 3000;
let pollTimer = 0, lastStatus = { behind: [], map: null, task: null };

function schedulePoll(delay = BUSY_POLL_MS) {
  clearTimeout(pollTimer);
  pollTimer = setTimeout(() => pollStatus().catch(() => null), delay);
}

async function pollStatus() {
  const status = await (await request("status", {})).json(), previous = lastStatus;
  lastStatus = { ...status, map: status.task?.running || previous.task?.running ? null : status.map };
  showStaleLines(status.behind);
  showTask(status.task);
  byId("mapping").hidden = !status.mapping;
  byId("fault").textContent = status.error && `The survey could not be solved: ${status.error}`;
  schedulePoll(status.task?.running || status.behind.length || status.mapping ? BUSY_POLL_MS : IDLE_POLL_MS);
  const caughtUp = (previous.behind.length || line?.provisional) && !status.behind.length && !status.error;
  if (status.task?.running) return;
  if (previous.task?.running) return finishTask(status.task);
  if (previous.lines && JSON.stringify(previous.lines) !== JSON.stringify(status.lines)) return openSurvey(line?.stem);
  if (line && (caughtUp || (previous.revision && previous.revision !== status.revision))) refreshLine();
  if (status.map >= 0 && status.map !== previous.map) showMap(await (await request("map", {})).json());
}

function showTask(task) {
  byId("task").hidden = !task?.running;
  for (const id of ["deliver", "add-layer"]) byId(id).disabled = Boolean(task?.running);
  if (!task?.running) return;
  byId("task-name").textContent = `${task.name}: ${task.stage}`;
  Object.assign(byId("task-done"), { max: task.total, value: task.done });
}

function startTask(action, body) {
  return enqueue(async () => {
    await post(action, body);
    lastStatus.task = { running: true };
    showMessage("");
    await pollStatus();
  });
}

async function finishTask({ name, error }) {
  if (name !== "Delivering") await openSurvey(line?.stem);
  if (error) return showMessage(error, true);
  if (name !== "Delivering") return;
  byId("get-report").href = urlFor("delivered/report.html", {});
  byId("get-files").href = urlFor("delivered/delivery.zip", {});
  byId("delivered").hidden = false;
  byId("get-files").click();
  showMessage(`Delivered to ${survey.delivery}, and downloaded as a zip file.`);
}

function setOptions() {
  const options = Object.fromEntries(["dem", "outline", "title"].map((id) => [id, byId(id).value || null]));
  return enqueue(async () => {
    await post("set_options", { ...options, feet: byId("feet").checked });
    showPanels();
    redraw();
    schedulePoll();
  });
}

for (const id of ["dem", "outline", "title", "feet"]) byId(id).onchange = setOptions;
byId("deliver").onclick = () => startTask("deliver", {});
byId("stop").onclick = () => post("stop", {}).catch((error) => showMessage(error.message, true));
