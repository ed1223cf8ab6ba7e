// The page's state, and what each control does to it. Every request carries the whole state.

import { dropAudit, toggleAudit } from "./audit.js";
import { follow, post } from "./calls.js";
import { byId, constants, make, save, sectionsOf, valuesOf } from "./dom.js";
import { showGrid } from "./grid.js";

const TYPING_PAUSE_MS = 300;

const furtherOptions = [...byId("further").children];

let source = null;
let roles = {};
let quantity = null;
const out = new Set();
let columns = [];
let latest = new AbortController();
let typing;
let audited = "";

function order() {
  const options = valuesOf(byId("options"));
  return { source, options, roles, quantity, out: [...out], ...valuesOf(byId("settings")) };
}

const say = (text) => (byId("status").textContent = text);

// Give up whatever was asked before, so that an old answer can never replace a newer one.
function supersede() {
  clearTimeout(typing);
  latest.abort();
  latest = new AbortController();
  setBusy(true);
  return latest.signal;
}

function setBusy(busy) {
  byId("output").setAttribute("aria-busy", busy);
}

async function update() {
  const signal = supersede();
  const asked = order();
  const bearsOnAudit = JSON.stringify({ ...asked, style: null, field: null, replicates: null });
  if (bearsOnAudit !== audited) dropAudit();
  audited = bearsOnAudit;
  byId("reading").hidden = !source;
  if (!source) return showNoResult("");
  if (!byId("answer").hasChildNodes()) byId("why").textContent = "Working…";
  say("Working…");
  try {
    const table = await (await post("/table", asked, signal)).json();
    signal.throwIfAborted();
    showReading(table);
    if (table.error) return showNoResult(table.error);
    const answer = await follow("/result", asked, signal, (task, done, total) => {
      byId("status").dataset.progress = total > 1 ? `${task}: ${done} of ${total}` : "";
    });
    showResult(answer);
  } catch (error) {
    if (!signal.aborted) showNoResult(error.message);
  }
}

function showReading(table) {
  byId("refusal").textContent = "";
  // A refusal that made out no rows leaves the last ones in place, with the menus to undo it.
  if (table.rows.length) {
    showGrid(table, { onRole, onTick, onKeep });
    columns = table.columns;
  }
  const doubts = [...table.doubts, ...table.rows.flatMap((row) => row.doubts)];
  // A doubt about one row has its own button for --keep.
  const texts = doubts.map(({ text }, k) => (k < table.doubts.length ? text : text.replace("--keep", "")));
  const advice = [table.error ?? "", ...texts].join(" ");
  // A control whose flag the reader suggests comes out from under "More".
  for (const label of furtherOptions) {
    const advised = new RegExp(`${label.querySelector("code").textContent}(?![\\w-])`).test(advice);
    if (advised && label.parentNode !== byId("advised")) byId("advised").append(label);
  }
  byId("confirm").hidden = !(doubts.length && /--(value|uncertainty)-column/.test(advice));
  const changes = [roles, valuesOf(byId("options")), [...out]];
  byId("undo").hidden = !changes.some((each) => Object.keys(each).length);

  const sheet = byId("options").elements.sheet;
  fill(sheet, table.sheets.length > 1 ? ["", ...table.sheets] : [], sheet.value, "the likeliest");
  fill(byId("quantity"), table.quantities, table.quantity, "(no name)");
  byId("several").textContent = `One of ${table.quantities.length} quantities`;
}

function fill(menu, names, chosen, blank) {
  menu.replaceChildren(...names.map((value) => make("option", { value }, value || blank)));
  menu.value = chosen;
  menu.closest("label").hidden = !names.length;
}

function showResult({ html, command }) {
  const [first, ...rest] = sectionsOf(html);
  // The downloads go under the headline, its warnings and the plot, before the long tables.
  const top = rest.splice(0, rest.findIndex((section) => section.querySelector("figure")) + 1);
  byId("answer").replaceChildren(first, ...top);
  byId("details").replaceChildren(...rest);
  byId("command").textContent = command;
  byId("save").hidden = !("text" in source);
  settle(true, first.querySelector("strong").textContent);
}

function showNoResult(refusal) {
  byId("refusal").textContent = refusal;
  byId("answer").replaceChildren();
  byId("details").replaceChildren();
  byId("why").textContent = refusal ? `No result: ${refusal}` : "The result will appear here.";
  byId("invitation").hidden = Boolean(refusal);
  settle(false, refusal && "No result; your table is unchanged.");
}

function settle(answered, status) {
  byId("empty").hidden = answered;
  for (const id of ["take", "auditing", "to-audit"]) byId(id).hidden = !answered;
  delete byId("status").dataset.progress;
  setBusy(false);
  say(status);
}

function onRole(number, role) {
  if (role !== "unused" && !constants.repeatable.includes(role)) {
    for (const other in roles) if (roles[other] === role) delete roles[other];
  }
  roles[number] = role;
  update();
}

function onTick(key, used) {
  out[used ? "delete" : "add"](key);
  update();
}

function onKeep(key) {
  const { keep } = byId("options").elements;
  keep.value = [keep.value, key].filter(Boolean).join("; ");
  update();
}

// Corrections are made by a column's number and a row's place, so they hold for one table only.
function forgetPlaces() {
  roles = {};
  quantity = null;
  out.clear();
  byId("options").elements.keep.value = "";
}

function forgetChanges() {
  forgetPlaces();
  byId("options").reset();
  byId("factor").hidden = true;
  byId("further").append(...furtherOptions);
}

function take(given, title) {
  source = given;
  forgetChanges();
  byId("source").textContent = title;
  byId("text").classList.toggle("idle", Boolean(given) && given.text !== byId("text").value);
  byId("reading").classList.toggle("ready-made", Boolean(given?.pdg));
  byId("grid").replaceChildren();
  update();
}

function takeText(text) {
  take(text.trim() ? { text } : null, "");
}

async function takeFile(file) {
  if (!file) return;
  const signal = supersede();
  try {
    if (file.size > constants.mostBytes) throw new Error(constants.tooLarge);
    const bytes = new Uint8Array(await file.arrayBuffer());
    const encoded = btoa(Array.from(bytes, (byte) => String.fromCharCode(byte)).join(""));
    if (!signal.aborted) take({ file: encoded, name: file.name }, file.name);
  } catch (error) {
    byId("reading").hidden = false;
    showNoResult(`${file.name}: ${error.message}`);
  }
}

// Retyping a number keeps the corrections; a paste, or other rows or columns, drops them.
const shapeOf = (text) => text.split("\n").map((line) => line.split(/[\t,;]/).length).join();

byId("text").oninput = ({ inputType, target: { value: text } }) => {
  const edited = /^(insertText|delete)/.test(inputType) && text.trim();
  if (!edited || !source?.text || byId("text").classList.contains("idle")) return takeText(text);
  if (shapeOf(text) !== shapeOf(source.text)) forgetPlaces();
  source = { text };
  byId("source").textContent = "";
  supersede();
  typing = setTimeout(update, TYPING_PAUSE_MS);
};

byId("choose").onclick = () => byId("file").click();
byId("file").onchange = async ({ target }) => {
  await takeFile(target.files[0]);
  target.value = ""; // The same file may be opened again after it has been edited.
};
document.ondragover = (event) => {
  if (!event.dataTransfer.types.includes("Files")) return;
  event.preventDefault();
  document.body.classList.add("dropping");
};
document.ondragleave = () => document.body.classList.remove("dropping");
document.ondrop = (event) => {
  document.body.classList.remove("dropping");
  if (!event.dataTransfer.files.length) return;
  event.preventDefault();
  takeFile(event.dataTransfer.files[0]);
};

for (const button of document.querySelectorAll(".chip")) {
  const { example, text } = button.dataset;
  button.onclick = () => {
    if (example) return take({ example }, button.textContent);
    // An example is shown as text to edit, unless that would overwrite the user's own.
    const own = byId("text").value.trim() && !isExample(byId("text").value);
    if (!own) byId("text").value = text;
    take({ text }, `${button.textContent} (made up)`);
  };
}

function isExample(text) {
  return [...document.querySelectorAll(".chip")].some((chip) => chip.dataset.text === text);
}

let searching = new AbortController();
byId("search").onsubmit = async (event) => {
  event.preventDefault();
  searching.abort();
  const { signal } = (searching = new AbortController());
  byId("found").textContent = "Searching…";
  try {
    const response = await post("/search", { words: byId("words").value }, signal);
    const { matches, count, credit } = await response.json();
    byId("matches").replaceChildren(...matches.map(match));
    byId("found").textContent = `${matches.length} of ${count} matches; ${credit}`;
  } catch (error) {
    if (!signal.aborted) byId("found").textContent = error.message;
  }
};

function match({ identifier, description, measurements }) {
  const onclick = () => take({ pdg: identifier }, `${description} (pdg:${identifier})`);
  const size = make("span", { className: "quiet" }, ` ${identifier}, ${measurements} measurements`);
  return make("li", {}, make("button", { type: "button", onclick }, description, size));
}

byId("options").onchange = ({ target }) => {
  if (target.id === "coverage") {
    const factor = byId("options").elements.coverage_factor;
    byId("factor").hidden = target.value !== "other";
    if (target.value === "other") return;
    factor.value = target.value;
  } else if (target.id === "quantity") {
    quantity = target.value;
    out.clear();
  } else if (["sheet", "table", "transpose", "separator"].includes(target.name)) {
    forgetPlaces();
  }
  update();
};
byId("settings").onchange = () => {
  const { sampled } = byId("settings").elements.methods.selectedOptions[0].dataset;
  byId("sampling").hidden = !sampled;
  byId("sampled").textContent = `Also run ${sampled}, which sample and so take several seconds`;
  update();
};
byId("options").onsubmit = byId("settings").onsubmit = (event) => event.preventDefault();
byId("undo").onclick = () => {
  forgetChanges();
  byId("coverage").focus();
  update();
};
byId("confirm").onclick = () => {
  const assignable = new Map(constants.roles);
  for (const { number, role } of columns) if (assignable.has(role)) roles[number] = role;
  byId("coverage").focus();
  update();
};

for (const button of document.querySelectorAll("[data-download]")) {
  button.onclick = async () => {
    say("Preparing the download…");
    try {
      const { name, contents } = await follow(`/download/${button.dataset.download}`, order());
      save(name, Uint8Array.from(atob(contents), (letter) => letter.charCodeAt(0)));
      say(`Downloaded ${name}.`);
    } catch (error) {
      say(`No download: ${error.message}`);
    }
  };
}
byId("save").onclick = () => save("pasted.txt", source.text);
byId("copy").onclick = () =>
  navigator.clipboard.writeText(byId("command").textContent).then(
    () => say("The command is on the clipboard."),
    () => say("The browser would not copy it; select the command and copy it yourself."),
  );
byId("auditor").onsubmit = (event) => {
  event.preventDefault();
  toggleAudit(order());
};

// Something may have been pasted while the scripts were loading.
if (byId("text").value) takeText(byId("text").value);
