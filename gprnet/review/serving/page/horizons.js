// The list of interfaces, and the actions on discovered horizons, which apply to all lines.

const chosenHorizon = () => line.interfaces[ui.interface - 1];
// A site's interface is known to the server by its number, and a discovered horizon by its name.
const interfaceKey = (number) => line.interfaces[number - 1]?.name ?? number;
const percent = (fraction) => `${Math.round(100 * fraction)} %`;

// Return the place in the list of the interface that is `number` from the top at a trace.
function listedNumber(trace, number) {
  const name = line.stacks?.[line.pattern[lowerBound(line.rows, trace)]]?.[number - 1];
  return line.interfaces.findIndex((horizon) => name && horizon.name === name) + 1 || number;
}

function chooseHorizon(name) {
  const number = line.interfaces.findIndex((horizon) => name && horizon.name === name) + 1;
  if (number) ui.interface = number;
}

function showInterfaces() {
  ui.interface = clamp(ui.interface, 1, Math.max(line.interfaces.length, 1));
  document.body.classList.toggle("discovered", Boolean(line.stacks));
  byId("interfaces-title").textContent = line.stacks ? "Horizons" : "Interfaces";
  byId("add-interface").textContent = line.stacks ? "Add a horizon" : "Add an interface below";
  byId("add-interface").ariaPressed = ui.tool === "add";
  byId("interfaces").replaceChildren(...line.interfaces.map((horizon, k) => {
    const text = `${k + 1} · ${percent(horizon.share)} · ${horizon.below}${horizon.kept ? " ✓" : ""}`;
    const title = `Correct this interface (${k + 1}). It shows along ${percent(horizon.share)} of the line`;
    const button = toggleButton(text, title, k + 1 === ui.interface, () => updateUi({ interface: k + 1 }));
    button.style.borderLeftColor = horizon.colour;
    return button;
  }));
  const horizon = line.stacks && chosenHorizon();
  for (const button of byId("horizon-actions").children) button.disabled = !horizon;
  byId("keep-horizon").textContent = horizon?.kept ? "Release" : "Keep";
  byId("horizon-facts").textContent = horizon ? describeHorizon(horizon) : "";
  byId("hidden-horizons").replaceChildren(...(line.hidden ?? []).map((name) =>
    element("button", `Show ${name}`, { title: "Show this hidden horizon again", onclick: () => editLine(/^H\d/.test(name) ? "release_horizon" : "keep_horizon", { name }) })));
  byId("artifacts").textContent = line.artifacts?.length ? `Not drawn as horizons: ${line.artifacts.join(", ")}.` : "";
}

function describeHorizon({ facts }) {
  if (!facts) return "This line does not show it. Pin it where it lies.";
  const echo = facts.polarity ? `, ${facts.polarity > 0 ? "positive" : "negative"}, ${facts.strength_db} dB` : "";
  const doubt = facts.may_be.length ? ` It may be the same as ${facts.may_be.join(" or ")}.` : "";
  return `Rank ${facts.rank}, probability ${facts.probability.toFixed(2)}${echo}. `
    + `On ${facts.lines} ${facts.lines > 1 ? "lines" : "line"}.${doubt}`;
}

async function askName(title, value) {
  const field = element("input", "", { type: "text", required: true, value, placeholder: "base of fill" });
  setTimeout(() => field.select());
  return (await showDialog(title, [labelledRow("Horizon", field)], "The name applies to all lines.")) && field.value.trim().replace(/\s+/g, " ");
}

async function editHorizon(action, body, chosen) {
  if (!(await editLine(action, body))) return;
  chooseHorizon(chosen);
  updateUi({ tool: "pin" });
}

async function renameHorizon() {
  const { name } = chosenHorizon(), newName = await askName(`Name ${name}`, name);
  if (newName) editHorizon("rename_horizon", { name, new_name: newName }, newName);
}

async function joinHorizons() {
  const { name, facts } = chosenHorizon(), other = element("select", "");
  const names = [...new Set([...(facts?.may_be ?? []), ...line.survey_horizons])].filter((text) => text !== name);
  if (!names.length) return showMessage("There is no other horizon to join.", true);
  other.append(...names.map((text) => new Option(text, text)));
  const hint = `Both are then called ${name}, on all lines.`;
  if (await showDialog(`Join ${name} with another horizon`, [labelledRow("Other horizon", other)], hint)) editHorizon("join_horizons", { name, other: other.value }, name);
}

async function addHorizon(click) {
  const name = await askName("Name the new horizon", "");
  if (name) editHorizon("add_horizon", { name, ...click }, name);
}

async function addInterface() {
  if (line.stacks) {
    updateUi({ tool: "add" });
    showMessage("Click the echo of the new horizon.");
  } else if (await editLine("add_interface", {})) updateUi({ interface: line.interfaces.length, tool: "pin" });
}

byId("keep-horizon").onclick = () => editLine(chosenHorizon().kept ? "release_horizon" : "keep_horizon", { name: chosenHorizon().name });
byId("hide-horizon").onclick = () => editLine("hide_horizon", { name: chosenHorizon().name });
byId("rename-horizon").onclick = renameHorizon;
byId("join-horizons").onclick = joinHorizons;
byId("add-interface").onclick = () => line && addInterface();
