import { pathOf, upload } from "./api.js";
import { counted, make, number, tell } from "./dom.js";

const [form, results] = document.querySelector("#add").children;
const fields = form.elements;
const FORMATS = [
  [/\.(jsonl?|ndjson)$/, "json"],
  [/\.(csv|tsv|tab)$/, "csv"],
  [/\.(svm|libsvm|svmlight)$/, "libsvm"],
  [/\.(parquet|pq)$/, "parquet"],
  [/\.(md|markdown|rst|tex|html?|eml)$/, "text"],
];
let collection;
let queue = Promise.resolve();

export function show(now) {
  collection = now;
}

/** Files go one after another, each as one transaction. */
export function send(files) {
  for (const file of files) {
    const card = make("div", { className: "card" });
    results.prepend(card);
    enqueue(file, collection.name, card);
  }
}

fields.files.onchange = () => {
  send([...fields.files.files]);
  fields.files.value = "";
};

function enqueue(file, name, card) {
  const bar = make("progress", { max: 1, value: 0, ariaLabel: `Sending ${file.name}` });
  const status = make("p", {}, "Waiting…");
  const path = `${pathOf(name)}/documents?${parameters(file)}`;
  card.replaceChildren(make("h2", {}, `${file.name} into ${name}`), bar, status);
  queue = queue.then(async () => {
    try {
      tell(status, "Sending…");
      const written = await upload(path, file, (share) => {
        bar.value = share;
        if (share === 1) tell(status, "Indexing…");
      });
      bar.value = 1;
      tell(status, outcome(written));
      card.append(...written.errors.slice(0, 5).map(problem));
      dispatchEvent(new Event("written"));
    } catch (error) {
      const onclick = () => enqueue(file, name, card);
      bar.replaceWith(make("p", { className: "fault" }, error.message));
      status.replaceWith(make("button", { type: "button", onclick }, "Try again with the options above"));
    }
  });
}

function parameters(file) {
  const name = file.name.toLowerCase().replace(/\.gz$/, "");
  const format = fields.format.value || FORMATS.find(([ending]) => ending.test(name))?.[1] || "auto";
  const texts = fields.text_field.value.split(",").map((each) => ["text_field", each]);
  const others = ["id_field", "encoding", "skip_similar"].map((each) => [each, fields[each].value]);
  const given = [["format", format], ["on_error", fields.skip.checked ? "skip" : ""], ...texts, ...others];
  return new URLSearchParams(given.map(([key, value]) => [key, value.trim()]).filter(([, value]) => value));
}

function outcome({ indexed, empty, failed, skipped }) {
  return [
    `Indexed ${counted(indexed, "document")}.`,
    empty && `Empty, and so matching nothing: ${number(empty)}.`,
    skipped?.length && `Left out as too similar: ${number(skipped.length)}.`,
    failed && `Skipped ${counted(failed, "bad record")}.`,
  ].filter(Boolean).join(" ");
}

function problem({ line, record, message }) {
  return make("p", { className: "hint" }, `${record ? `Record ${record}` : `Line ${line}`}: ${message}`);
}
