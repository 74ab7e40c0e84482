import { byId, byteSize, element, printable, redraw, setText } from "./dom.js";
import { showExports } from "./exports.js";

const period = 1000;
const chartPoints = 60;

function span(milliseconds) {
  const seconds = Math.max(0, Math.round(milliseconds / 1000));
  const [size, unit] = [[86400, "d"], [3600, "h"], [60, "min"]].find(([size]) => seconds >= size) ?? [1, "s"];
  return `${Math.floor(seconds / size)} ${unit}`;
}

function showClients(clients, now) {
  byId("no-clients").hidden = clients.length > 0;
  byId("client-table").hidden = clients.length === 0;
  const rows = clients.map((c) => [c.address, c.mounts.map(printable).join(", ") || "–", c.calls.toLocaleString(), `${span(now - Date.parse(c.last_call))} ago`]);
  redraw(byId("clients"), rows, () => rows.map((cells) => element("tr", "", ...cells.map((text, i) => element("td", i < 2 ? "name" : "number", text)))));
}

const rates = { read: [], written: [] };

function showThroughput(before, status) {
  const seconds = (Date.parse(status.time) - Date.parse(before.time)) / 1000;
  for (const [kind, history] of Object.entries(rates)) {
    // A new card's counts start from zero.
    const moved = (x) => Math.max(0, x[`${kind}_bytes`] - (before.exports.find((old) => old.name === x.name) ?? x)[`${kind}_bytes`]);
    history.push(seconds > 0 ? status.exports.reduce((sum, x) => sum + moved(x), 0) / seconds : 0);
    history.splice(0, history.length - chartPoints);
    setText(byId(`${kind}-rate`), `${byteSize(history.at(-1))}/s`);
  }
  const peak = Math.max(...rates.read, ...rates.written);
  setText(byId("peak"), `peak ${byteSize(peak)}/s`);
  for (const [kind, history] of Object.entries(rates)) {
    const points = history.map((rate, i) => `${chartPoints - history.length + i},${100 - (100 * rate) / (peak || 1)}`);
    byId(`${kind}-line`).setAttribute("points", points.join(" "));
  }
}

async function fetchStatus() {
  try {
    const reply = await fetch("status.json", { signal: AbortSignal.timeout(10 * period) });
    return reply.ok ? await reply.json() : null;
  } catch {
    return null;
  }
}

for (let before = null; ; await new Promise((wake) => setTimeout(wake, period))) {
  const status = await fetchStatus();
  byId("offline").hidden = status !== null;
  if (!status) continue;
  // The server's clock, since the browser's may differ.
  const now = Date.parse(status.time);
  setText(byId("server"), `NFS on ${status.listen} · up ${span(now - Date.parse(status.started))} · ${status.version}`);
  showExports(byId("exports"), status.exports);
  showClients(status.clients, now);
  if (before) showThroughput(before, status);
  before = status;
}
