// The table as it was read: a menu over each column, a tick before each row, doubts beside cells.

import { byId, constants, make } from "./dom.js";

const titles = new Map(constants.roles);
const NAMED_COLUMNS = 5;
const SLACK_PIXELS = 6; // A cell's padding may be cut off without hiding anything.

export function showGrid(table, { onRole, onTick, onKeep }) {
  const box = byId("grid");
  if (!table.rows.length) return box.replaceChildren();
  const focused = box.contains(document.activeElement) && document.activeElement.id;
  const { scrollTop, scrollLeft } = box;
  const hasRead = table.rows.some((row) => row.read);
  const width = table.columns.length + 1 + hasRead;
  const remark = (className, ...contents) =>
    make("tr", { className }, make("td", { colSpan: width }, make("p", {}, ...contents)));
  const doubted = new Set(table.doubts.map((doubt) => doubt.column));

  const head = make("tr", {}, make("th", { scope: "col" }, "Use"));
  for (const column of table.columns) head.append(heading(column, doubted, onRole));
  if (hasRead) {
    const unit = make("small", {}, table.unit && `in ${table.unit}`);
    head.append(make("th", { scope: "col", className: "read" }, "Read as (1σ)", unit));
  }
  const body = make("tbody", {}, ...table.doubts.map(({ text }) => remark("doubt", text)));
  const named = table.columns.findIndex((column) => column.role === "label");
  table.rows.forEach((row, index) => {
    const line = make("tr", { className: row.used ? "" : "out" }, tick(row, index, named, onTick));
    row.cells.forEach((text, k) => {
      const marked = row.doubts.some(({ column }) => column === null || column === k + 1);
      const cell = make("td", { title: text.length > 20 ? text : "" }, text);
      cell.classList.toggle("doubted", marked || doubted.has(k + 1));
      cell.classList.toggle("unused", table.columns[k].role === "unused");
      line.append(cell);
    });
    if (hasRead) line.append(make("td", { className: "read" }, row.read));
    body.append(line);
    for (const { text } of row.doubts) {
      const onclick = () => {
        byId(`use-${index}`).focus();
        onKeep(row.key);
      };
      const keep = make("button", { type: "button", className: "chip", onclick }, "Keep this row");
      body.append(remark("doubt", text, ...(text.includes("--keep") ? [" ", keep] : [])));
    }
    if (row.note) body.append(remark(table.error && row.used ? "fault" : "note", row.note));
  });
  box.replaceChildren(make("table", {}, make("thead", {}, head), body));
  Object.assign(box, { scrollTop, scrollLeft });
  if (focused) byId(focused)?.focus({ preventScroll: true });
  nameColumnsBeyond();
}

// The columns past the right edge, or under the last one, which stays in place as they scroll.
function columnsBeyond() {
  const box = byId("grid");
  const last = box.querySelector("th.read");
  const pinned = last && getComputedStyle(last).position === "sticky";
  const edge = pinned ? last.getBoundingClientRect().left : box.getBoundingClientRect().right;
  const headings = [...box.querySelectorAll("thead th")].filter((cell) => !pinned || cell !== last);
  return headings.filter((cell) => cell.getBoundingClientRect().right > edge + SLACK_PIXELS);
}

function nameColumnsBeyond() {
  const names = columnsBeyond().map((cell) => cell.firstChild.textContent);
  const listed = names.slice(0, NAMED_COLUMNS).join(", ") + (names.length > NAMED_COLUMNS ? ", …" : "");
  byId("beyond").hidden = !names.length;
  byId("beyond").textContent = `${names.length} more column${names.length > 1 ? "s" : ""}: ${listed} →`;
}

byId("grid").onscroll = nameColumnsBeyond;
new ResizeObserver(nameColumnsBeyond).observe(byId("grid"));
byId("beyond").onclick = () => columnsBeyond()[0]?.scrollIntoView({ block: "nearest", inline: "start" });

function heading(column, doubted, onRole) {
  const name = column.header || `column ${column.number}`;
  const cell = make("th", { scope: "col" }, make("span", { title: name }, name));
  cell.classList.toggle("doubted", doubted.has(column.number));
  if (column.role) {
    const roles = new Map(titles).set(column.role, titles.get(column.role) ?? column.role);
    const entries = [...roles].map(([value, text]) =>
      make("option", { value, disabled: !titles.has(value) }, text),
    );
    const menu = make("select", { id: `role-${column.number}` }, ...entries);
    menu.setAttribute("aria-label", `Role of ${name}`);
    menu.value = column.role;
    menu.onchange = () => onRole(column.number, menu.value);
    cell.append(menu);
  }
  cell.append(...column.notes.map((note) => make("small", {}, note)));
  return cell;
}

function tick(row, index, named, onTick) {
  const properties = { type: "checkbox", id: `use-${index}`, title: row.key };
  const box = make("input", { ...properties, checked: row.used, disabled: row.fixed });
  box.setAttribute("aria-label", `Use ${row.key} ${row.cells[named] ?? ""}`.trim());
  box.onchange = () => onTick(row.key, box.checked);
  return make("td", {}, box);
}
