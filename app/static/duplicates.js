import { call, pathOf, stream } from "./api.js";
import { counted, latest, make, paged, tell } from "./dom.js";
import { pair } from "./pair.js";

const [form, status, results] = document.querySelector("#duplicates").children;
const fields = form.elements;
const request = latest(status);
let collection;

export function show(now, before) {
  collection = now;
  if (now.name !== before?.name) clear("");
}

function clear(message) {
  request.cancel();
  tell(status, message);
  results.replaceChildren();
  fields.stop.hidden = true;
}

fields.stop.onclick = () => {
  clear("Stopped.");
  fields.threshold.focus();
};

form.onsubmit = (event) => {
  event.preventDefault();
  clear("Comparing…");
  fields.stop.hidden = false;
  const asked = { threshold: fields.threshold.valueAsNumber, linkage: fields.linkage.value, exact: fields.exact.checked };
  request.run(async (signal) => {
    const groups = [];
    try {
      for await (const some of stream("POST", `${pathOf(collection.name)}/duplicates/groups`, asked, signal)) {
        for (const group of some) groups.push(group);
      }
    } finally {
      if (!signal.aborted) fields.stop.hidden = true;
    }
    groups.sort((left, right) => right.members.length - left.members.length);
    const members = groups.reduce((sum, group) => sum + group.members.length, 0);
    const found = `${counted(groups.length, "group")} with ${counted(members, "duplicate")}, largest first.`;
    tell(status, groups.length ? found : `No two documents score ${asked.threshold} or more. Try a lower score.`);
    paged(results, groups, groupRow, 25);
  });
};

function groupRow({ keep, members }) {
  const summary = make("summary", {}, make("bdi", { className: "name" }, keep), make("span", { className: "excerpt" }, `and ${counted(members.length, "duplicate")}`));
  const list = make("div", { className: "members" });
  const row = make("details", { className: "group" }, summary, list);
  row.addEventListener("toggle", () => paged(list, members, (each) => memberRow(each, each === members[0]), 10), { once: true });
  return row;
}

function memberRow({ id, match, score }, open) {
  const { name, shingle } = collection;
  const read = async (each) => [each, await call("GET", `${pathOf(name)}/documents/${encodeURIComponent(each)}`)];
  return pair({ score, name: id, note: `like ${match}`, shingle, open, load: () => Promise.all([match, id].map(read)) });
}
