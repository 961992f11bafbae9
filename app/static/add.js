// The view that adds files. Each file waits on a card of its own, until the user adds or removes it.

import { FileCard } from "./card.js";
import { counted } from "./dom.js";

const [form, toolbar, results] = document.querySelector("#add").children;
const [status, addAll] = toolbar.children;
const fields = form.elements;
const cards = new Set();
let collection;

export function show(now) {
  collection = now;
  for (const card of cards) card.aimAt(now.name);
}

export function choose(files) {
  const chosen = files.map((file) => new FileCard(file, collection.name, { onChange, onShare, writeOptions }));
  for (const card of chosen) cards.add(card);
  results.prepend(...chosen.map((card) => card.element));
  chosen[0]?.focus();
}

fields.files.onchange = () => {
  choose([...fields.files.files]);
  fields.files.value = "";
};

form.onsubmit = (event) => event.preventDefault();

addAll.onclick = () => {
  if (!form.reportValidity()) return;
  const ready = [...cards].filter((card) => card.isReady);
  for (const card of ready) card.add();
  ready[0].focus();
};

/** The options that hold for every file. Return nothing if one is invalid. */
function writeOptions() {
  if (!form.reportValidity()) return undefined;
  return { skip_similar: fields.skip_similar.value, on_error: fields.skip.checked ? "skip" : "" };
}

/** Give one card's choice of columns to the other files that have the same columns. */
function onShare(source) {
  for (const card of cards) if (card.isLike(source)) card.chooseAs(source);
}

function onChange(changed) {
  if (changed.isFinished) cards.delete(changed);
  if (!changed.element.isConnected) fields.files.focus();
  const ready = [...cards].filter((card) => card.isReady);
  toolbar.hidden = ready.length < 2;
  status.textContent = `${counted(ready.length, "file")} ready to add.`;
  changed.offerToShare([...cards].some((card) => card.isLike(changed) && !card.hasChoiceOf(changed)));
}
