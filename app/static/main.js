// The frame of the page. The address holds the collection and the view: #name/search.

import * as add from "./add.js";
import { call, pathOf, setKey } from "./api.js";
import { counted, make } from "./dom.js";
import * as duplicates from "./duplicates.js";
import * as recall from "./recall.js";
import * as search from "./search.js";

const VIEWS = { search, add, duplicates, recall };
const KINDS = {
  texts: {},
  names: { scheme: "rehash", shingle: { unit: "char", size: 3 } },
  sets: { scheme: "rehash" },
};
const part = (id) => document.getElementById(id);
let collections = [];
let current;
let view;

async function load() {
  ({ collections } = await call("GET", "collections"));
  part("fault").textContent = "";
  part("collection").replaceChildren(...collections.map(({ name }) => new Option(name, name)));
  render();
}

const refresh = () => load().catch((error) => (part("fault").textContent = error.message));

function render() {
  const [name, asked] = location.hash.slice(1).split("/");
  const before = current;
  current = collections.find((each) => each.name === name) ?? collections[0];
  view = Object.hasOwn(VIEWS, asked) ? asked : "search";
  part("welcome").hidden = Boolean(current);
  part("work").hidden = part("collection").hidden = !current;
  if (!current) return;
  document.title = `${current.name} · nearsift`;
  part("collection").value = current.name;
  part("count").textContent = counted(current.count, "document");
  part("warnings").replaceChildren(...current.warnings.map((text) => make("p", { className: "notice" }, text)));
  for (const link of document.querySelectorAll("nav a")) {
    const own = link.dataset.view;
    link.href = `#${current.name}/${own}`;
    link.ariaCurrent = own === view ? "page" : null;
    part(own).hidden = own !== view;
    VIEWS[own].show(current, before);
  }
}

/** Wire a dialog's form. Return a function that opens it with a message. */
function dialog(id, submit) {
  const form = part(id).querySelector("form");
  const fault = form.querySelector(".fault");
  form.elements.cancel.onclick = () => part(id).close();
  form.onsubmit = async (event) => {
    event.preventDefault();
    try {
      await submit(form.elements);
      part(id).close();
      form.reset();
    } catch (error) {
      fault.textContent = error.message;
    }
  };
  return (message) => {
    fault.textContent = message;
    if (!part(id).open) part(id).showModal();
  };
}

const create = dialog("creating", async ({ collection, kind, threshold, text }) => {
  const settings = { ...KINDS[kind.value], threshold: threshold.valueAsNumber };
  for (const box of text.elements) if (box.checked) settings[box.name] = true;
  await call("PUT", pathOf(collection.value), settings);
  history.pushState(null, "", `#${collection.value}/add`);
  await load();
});
const unlock = dialog("unlocking", ({ key }) => {
  setKey(key.value);
  return load();
});

part("new").onclick = part("first").onclick = () => create("");
part("key").onclick = () => unlock("");
part("collection").onchange = ({ target }) => (location.hash = `${target.value}/${view}`);
addEventListener("hashchange", () => (collections.length && render(), refresh()));
addEventListener("written", refresh);
addEventListener("unauthorized", ({ detail }) => unlock(detail));

// A file may be dropped anywhere. The browser would otherwise leave the page to show it.
for (const type of ["dragover", "dragleave", "drop"]) {
  addEventListener(type, (event) => {
    if (!event.dataTransfer.types.includes("Files")) return;
    event.preventDefault();
    document.body.classList.toggle("dragging", type === "dragover");
    if (type !== "drop") return;
    if (!current) return create("Create a collection first, then drop the file again.");
    location.hash = `${current.name}/add`;
    render();
    add.choose([...event.dataTransfer.files]);
  });
}

refresh();
