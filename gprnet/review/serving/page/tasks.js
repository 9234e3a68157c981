// Polling the server's background work: long tasks, learning from picks, and the map.

// An idle server is still polled, more slowly, to notice files that have changed.
const BUSY_POLL_MS = 400, IDLE_POLL_MS = 3000;
let pollTimer = 0, tasksStarted = 0, lastStatus = { behind: [], map: null, task: null };

function schedulePoll(delay = BUSY_POLL_MS) {
  clearTimeout(pollTimer);
  pollTimer = setTimeout(() => pollStatus().catch(() => null), delay);
}

async function pollStatus() {
  const started = tasksStarted, status = await (await request("status", {})).json(), previous = lastStatus;
  // This reply may describe the task before the one that has just started.
  if (started !== tasksStarted) return;
  lastStatus = { ...status, map: status.task?.running || previous.task?.running ? null : status.map };
  showStaleLines(status.behind);
  showTask(status.task);
  showDelivery(status);
  byId("mapping").hidden = !status.mapping;
  byId("volumes").classList.toggle("stale", status.map !== status.revision);
  byId("fault").replaceChildren(...(status.error ? withLinks(`The survey could not be solved: ${status.error}`) : []));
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

// Show the links to the last delivery, and whether the survey has changed since.
function showDelivery({ delivered, revision, task }) {
  const isStale = delivered !== revision;
  Object.assign(byId("delivered"), {
    hidden: delivered === null || Boolean(task?.running),
    className: isStale ? "stale" : "",
    title: isStale ? "The survey has changed since. Press Deliver to bring the report and files up to date." : "",
  });
  byId("get-report").textContent = isStale ? "Report (out of date)" : "Report";
}

function startTask(action, makeBody) {
  return enqueue(async () => {
    await post(action, makeBody());
    lastStatus.task = { running: true };
    tasksStarted++;
    showMessage("");
    // The poll is not awaited: if the task has already ended, it queues requests behind this one.
    schedulePoll(0);
  });
}

async function finishTask({ name, error }) {
  if (name !== "Delivering") {
    // The lines may have been read again with other options.
    tiles.clear();
    await openSurvey(line?.stem, !error);
  }
  if (error) return showMessage(error, true);
  if (name !== "Delivering") return;
  byId("get-files").click();
  showMessage(`Delivered to ${survey.delivery}, and downloaded as a zip file.`);
}

function setOptions(changes = {}) {
  const options = Object.fromEntries(["dem", "outline", "title", "design"].map((id) => [id, byId(id).value || null]));
  return enqueue(async () => {
    // If the change is refused, the controls go back to the saved options.
    await post("set_options", { ...options, feet: byId("feet").checked, every_m: survey.options.every_m, ...changes }).catch((error) => { showSurvey(); redraw(); throw error; });
    // The server writes its messages in the chosen unit.
    const { warnings, unread, options: saved } = await (await request("lines", {})).json();
    Object.assign(survey, { warnings, unread, options: saved });
    showSurvey();
    showStack();
    await applyLineState(request("state", viewQuery()));
    showMessage("Saved.");
  });
}

for (const id of ["dem", "outline", "title", "design"]) byId(id).onchange = () => setOptions();
byId("every").onchange = ({ target }) => setOptions({ every_m: target.value ? target.valueAsNumber * lengthUnit().metres : null });
byId("feet").onchange = () => { byId("holes-unit").value = ""; setOptions(); };
byId("deliver").onclick = () => startTask("deliver", () => ({}));
byId("stop").onclick = () => post("stop", {}).catch((error) => showMessage(error.message, true));
