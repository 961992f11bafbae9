import { call, pathOf, stream } from "./api.js";
import * as csv from "./csv.js";
import { counted, latest, make, number, paged, sentences, shortened, tell } from "./dom.js";
import { pair } from "./pair.js";

const COLUMNS = ["group", "role", "id", "match", "score", "text"];
const EXCERPT_LENGTH = 300;
const TEXTS_IN_A_GROUP = 3;
const IDS_IN_A_REQUEST = 2000;

const [form, toolbar, results] = document.querySelector("#duplicates").children;
const [status, download] = toolbar.children;
const fields = form.elements;
const request = latest(status);
let collection;
let groups = [];

export function show(now, before) {
  collection = now;
  if (now.name !== before?.name) clear("");
}

function clear(message) {
  request.cancel();
  tell(status, message);
  results.replaceChildren();
  fields.stop.hidden = true;
  download.hidden = true;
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
    groups = [];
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
    download.hidden = !groups.length;
    paged(results, groups, groupRows, 25);
  });
};

download.onclick = () => {
  request.run(async (signal) => {
    const { name } = collection;
    const rows = groups.flatMap(rowsOf);
    const parts = [csv.encode([COLUMNS])];
    let cut = 0;
    let deleted = 0;
    for (let start = 0; start < rows.length; start += IDS_IN_A_REQUEST) {
      tell(status, `Reading texts: ${number(start)} of ${number(rows.length)}…`);
      const some = rows.slice(start, start + IDS_IN_A_REQUEST);
      const texts = await readTexts(name, some.map(({ id }) => id), csv.LONGEST_CELL + 1, signal);
      parts.push(csv.encode(some.map((row) => [row.group, row.role, row.id, row.match, row.score, texts.get(row.id)])));
      cut += [...texts.values()].filter((text) => text.length > csv.LONGEST_CELL).length;
      deleted += some.length - texts.size;
    }
    csv.save(`${name}-duplicates.csv`, parts);
    tell(status, sentences(
      `Saved ${counted(groups.length, "group")} in ${counted(rows.length, "row")}.`,
      cut && `Texts cut to fit a spreadsheet's cell: ${number(cut)}.`,
      deleted && `Deleted since the search, and so without a text: ${number(deleted)}.`,
    ));
  });
};

function rowsOf({ keep, members }, position) {
  const group = position + 1;
  return [{ group, role: "keep", id: keep }, ...members.map((member) => ({ group, role: "duplicate", ...member }))];
}

/** Return a map from ids to the starts of their texts. It lacks the documents that were deleted. */
async function readTexts(name, ids, length, signal) {
  const texts = new Map();
  for await (const lines of stream("POST", `page/${pathOf(name)}/texts`, { ids, length }, signal)) {
    for (const [id, text] of lines) texts.set(id, text);
  }
  return texts;
}

/** Return a function that gives the start of each of these documents, or says why it cannot. */
async function readExcerpts(ids) {
  try {
    const texts = await readTexts(collection.name, ids, EXCERPT_LENGTH + 1);
    return (id) => (texts.has(id) ? shortened(texts.get(id), EXCERPT_LENGTH) : "(deleted)");
  } catch (error) {
    return () => `(${error.message})`;
  }
}

async function groupRows(some) {
  const excerptOf = await readExcerpts(some.flatMap(firstIds));
  return some.map((group) => groupRow(group, excerptOf));
}

/** The documents that a group shows before it is opened. */
function firstIds({ keep, members }) {
  return [keep, ...members.slice(0, TEXTS_IN_A_GROUP - 1).map(({ id }) => id)];
}

function groupRow(group, excerptOf) {
  const size = group.members.length + 1;
  const heading = make("span", { className: "name" }, counted(size, "document"));
  const lines = firstIds(group).flatMap((id) => [
    make("bdi", { className: "id", title: id }, id),
    make("bdi", { className: "text" }, excerptOf(id)),
  ]);
  const summary = make("summary", {}, heading, make("span", { className: "texts" }, ...lines));
  const list = make("div", { className: "members" });
  const row = make("details", { className: "group" }, summary, list);
  const render = (some) => memberRows(some, group.members[0]);
  row.addEventListener("toggle", () => paged(list, group.members, render, 10), { once: true });
  return row;
}

async function memberRows(members, opened) {
  const { name } = collection;
  const read = async (id) => [id, await call("GET", `${pathOf(name)}/documents/${encodeURIComponent(id)}`)];
  const excerptOf = await readExcerpts(members.map(({ id }) => id));
  return members.map(({ id, match, score }) =>
    pair({
      score,
      name: id,
      note: excerptOf(id),
      settings: collection,
      open: id === opened.id,
      load: () => Promise.all([match, id].map(read)),
    }),
  );
}
