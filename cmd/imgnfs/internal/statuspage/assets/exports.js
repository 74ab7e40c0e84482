import { byteSize, element, printable, redraw } from "./dom.js";

const hueOf = (partition) => (partition.served ? `hue${(partition.number + 3) % 4}` : "");

// A hybrid's disc, number 0, spans the partitions.
const isOnBar = (partition) => partition.number > 0;

function partitionBar(disk) {
  const bar = element("div", "bar");
  const add = (className, size, title) => {
    const piece = bar.appendChild(element("div", className));
    piece.style.flexGrow = (100 * size) / disk.size_bytes;
    piece.title = `${title}, ${byteSize(size)}`;
    return piece;
  };
  let end = 0;
  // Alignment leaves gaps that nobody wants to see.
  const gapTo = (start) => start - end > Math.max(disk.size_bytes / 100, 8 << 20) && add("gap", start - end, "unallocated");
  for (const partition of disk.partitions.filter(isOnBar).sort((a, b) => a.start_bytes - b.start_bytes)) {
    gapTo(partition.start_bytes);
    const piece = add(hueOf(partition), partition.size_bytes, partition.path);
    if (partition.usage) {
      piece.appendChild(element("div", "used")).style.width = `${100 - (100 * partition.usage.free_bytes) / partition.usage.total_bytes}%`;
    }
    end = partition.start_bytes + partition.size_bytes;
  }
  gapTo(disk.size_bytes);
  return bar;
}

function accessCell(partition) {
  if (!partition.served) return element("td", "warn", `not served: ${printable(partition.error)}`);
  return partition.writable ? element("td", "good", "writable") : element("td", "", "read-only");
}

function partitionTable(name, disk) {
  const headings = [["Path"], ["File system"], ["Label"], ["Size", "number"], ["Free", "number"], ["Access"]];
  const rows = disk.partitions.map((partition) => element("tr", "",
    element("td", `swatch ${hueOf(partition)}`, `/${name}${partition.path}`.replace(/\/$/, "")),
    element("td", "", partition.filesystem ?? "–"),
    element("td", "name label", printable(partition.label ?? "–")),
    element("td", "number", byteSize(partition.size_bytes)),
    element("td", "number", partition.usage ? byteSize(partition.usage.free_bytes) : "–"),
    accessCell(partition)));
  return element("table", "",
    element("thead", "", element("tr", "", ...headings.map(([text, className]) => element("th", className ?? "", text)))),
    element("tbody", "", ...rows));
}

function drawContents({ name, source, state, detail, disk, notes }) {
  const tone = { serving: "good", empty: "quiet", ejected: "quiet" }[state] ?? "warn";
  const parts = [element("div", "title",
    element("h2", "", `/${name}`),
    element("span", "quiet", printable(source) + (disk ? ` · ${byteSize(disk.size_bytes)}` : "")),
    element("span", `state ${tone}`, state))];
  if (detail) parts.push(element("p", tone, printable(detail)));
  if (disk) parts.push(partitionBar(disk), partitionTable(name, disk));
  if (notes.length) parts.push(element("ul", "notes warn", ...notes.map((note) => element("li", "", printable(note)))));
  return parts;
}

async function copy(code, button) {
  getSelection().selectAllChildren(code);
  // Only a secure context has the clipboard API, and a lab's server is plain HTTP.
  const copied = await (navigator.clipboard?.writeText(code.textContent).then(() => true, () => false) ?? document.execCommand("copy"));
  button.textContent = copied ? "Copied" : "Selected";
  setTimeout(() => (button.textContent = "Copy"), 1500);
}

function drawMounts(mounts) {
  return mounts.flatMap(({ system, command, problem }) => {
    if (problem) return [element("span", "quiet", system), element("span", "quiet", problem), element("span", "")];
    const code = element("code", "", command);
    const button = element("button", "", "Copy");
    button.ariaLabel = `Copy the command for ${system}`;
    button.onclick = () => copy(code, button);
    return [element("span", "quiet", system), code, button];
  });
}

export function showExports(list, exports) {
  redraw(list, exports.map((x) => x.name), (names) => names.map(() => element("section", "", element("div", "contents"), element("div", "mounts"))));
  exports.forEach(({ read_bytes, written_bytes, mount_commands, ...steady }, i) => {
    const [contents, mounts] = list.children[i].children;
    redraw(contents, steady, drawContents);
    redraw(mounts, mount_commands, drawMounts);
  });
}
