// Sorts and filters every row of the table, and shows the first of them.
const [filter, count, more] = ["filter", "count", "more"].map(id => document.getElementById(id));
const body = document.querySelector("tbody"), headings = [...document.querySelectorAll("thead th")];
const FIRST = body.rows.length, STEP = 1000;
const byText = new Intl.Collator("en", {numeric: true}).compare;
let shown = FIRST;

async function unpack() {
  const text = atob(document.getElementById("data").textContent), bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"));
  const data = await new Response(stream).json(), names = data.columns[0];
  return {...data, order: [...names.keys()], lower: names.map(name => name.toLowerCase())};
}
const loaded = unpack();

function row({columns: [names, ...figures], links}, i) {
  const line = document.createElement("tr"), name = line.appendChild(document.createElement("th"));
  name.scope = "row";
  const holder = i in links ? name.appendChild(document.createElement("a")) : name;
  if (i in links) holder.href = "#" + links[i];
  holder.textContent = names[i];
  for (const column of figures) {
    const cell = line.insertCell();
    cell.textContent = column[i].replace("!", "");
    if (column[i].endsWith("!")) cell.className = "doubt";
  }
  return line;
}

function show(data) {
  const wanted = filter.value.trim().toLowerCase();
  const matching = data.order.filter(i => data.lower[i].includes(wanted));
  const lines = document.createDocumentFragment();
  for (const i of matching.slice(0, shown)) lines.append(row(data, i));
  body.replaceChildren(lines);
  const counts = [body.rows.length, matching.length].map(n => n.toLocaleString("en"));
  count.textContent = matching.length ? `${counts.join(" of ")} shown` : "No name matches";
  more.hidden = matching.length <= shown;
}

// Ascending, then descending, then worst first again. What is not a number comes last.
function sort(data, heading) {
  const next = {ascending: "descending", descending: null}[heading.ariaSort];
  headings.forEach(other => other.ariaSort = null);
  heading.ariaSort = next === undefined ? "ascending" : next;
  const cells = data.columns[headings.indexOf(heading)], sign = next ? -1 : 1;
  const values = cells.map(cell => parseFloat(cell.replaceAll(",", "").replace("inf", "Infinity")));
  data.order = [...cells.keys()];
  if (next === null) return;
  data.order.sort(["parameter", "problems"].includes(heading.textContent)
    ? (a, b) => !cells[a] - !cells[b] || sign * byText(cells[a], cells[b])
    : (a, b) => isNaN(values[a]) - isNaN(values[b]) || sign * (values[a] - values[b]) || 0);
}

function on(element, event, change) {
  element.addEventListener(event, () => loaded.then(data => { change(data); show(data); }));
}
headings.forEach(heading => on(heading, "click", data => sort(data, heading)));
on(filter, "input", () => shown = FIRST);
on(more, "click", () => shown += STEP);
loaded.then(data => more.hidden = data.order.length <= shown);
