// A chosen file: its preview, the choice of its columns, and its upload.

import { describeProblem, forThePage } from "./advice.js";
import { call, pathOf, query, upload } from "./api.js";
import { counted, make, number, sentences, tell } from "./dom.js";
import { readPreview, table } from "./preview.js";

const template = document.querySelector("#file-card").content.firstElementChild;
const READING_OPTIONS = ["format", "encoding", "delimiter", "quoting", "sheet"];
const MOST_PROBLEMS = 5;

// Files are read one after another, and so are they added. Each is added as one transaction.
let previews = Promise.resolve();
let uploads = Promise.resolve();

export class FileCard {
  element = template.cloneNode(true);
  isFinished = false;
  #fields = this.element.elements;
  #file;
  #collection;
  #view;
  #preview;
  /** The chosen columns, as `id` and `texts`. The texts are in the order in which they are joined. */
  #choice;
  #ownChoice;
  /** Counts the requests for a preview, so that only the last one is shown. */
  #requests = 0;
  #isSending = false;

  constructor(file, collection, view) {
    this.#file = file;
    this.#view = view;
    this.aimAt(collection);
    this.element.ariaLabel = file.name;
    this.#part("h2").textContent = file.name;
    this.#part(".size").textContent = describeSize(file.size);
    this.element.onchange = ({ target }) => this.#onInput(target);
    this.element.onsubmit = (event) => event.preventDefault();
    this.#fields.add.onclick = () => this.add();
    this.#fields.share.onclick = () => {
      view.onShare(this);
      this.offerToShare(false);
      this.#fields.add.focus();
    };
    this.#fields.discard.onclick = () => this.#remove();
    this.#read();
  }

  get isReady() {
    return !this.isFinished && !this.#isSending && !this.#fields.add.disabled;
  }

  focus() {
    this.#part("h2").focus({ preventScroll: true });
    this.element.scrollIntoView({ block: "nearest" });
  }

  aimAt(collection) {
    if (this.#isSending) return;
    this.#collection = collection;
    this.#fields.add.textContent = `Add to ${collection}`;
  }

  isLike(other) {
    const names = (card) => JSON.stringify(card.#preview.columns.map(({ name }) => name));
    return other !== this && !this.#isSending && Boolean(this.#choice && other.#choice) && names(this) === names(other);
  }

  hasChoiceOf(other) {
    return JSON.stringify(this.#choice) === JSON.stringify(other.#choice);
  }

  chooseAs(other) {
    this.#choose(other.#choice);
  }

  offerToShare(isOffered) {
    this.#fields.share.hidden = !isOffered;
  }

  add() {
    const shared = this.#view.writeOptions();
    if (!shared) return;
    const path = `${pathOf(this.#collection)}/documents?${query({ ...this.#chosenOptions(), ...shared })}`;
    this.#requests += 1;
    this.#setSending(true);
    this.#tell("Waiting…");
    this.#part("h2").focus();
    uploads = uploads.then(async () => {
      try {
        this.#tell("Sending…");
        const before = await countOf(this.#collection);
        const written = await upload(path, this.#file, (share) => this.#showProgress(share, "Indexing…"));
        const after = await countOf(this.#collection);
        this.#finish({ ...written, replaced: before + written.indexed - after });
      } catch (error) {
        this.#setSending(false);
        const canSkip = error.code === "invalid_document" && !shared.on_error;
        const advice = canSkip ? " To add the good records alone, tick “Skip bad records”." : "";
        this.#tell(`${forThePage(error.message).replace(/\.?$/, ".")} Nothing was added.${advice}`, true);
      }
    });
  }

  #part(selector) {
    return this.element.querySelector(selector);
  }

  #tell(message, isFault = false) {
    tell(this.#part(".status"), message, isFault);
  }

  #showProgress(share, whenSent) {
    this.#part("progress").hidden = false;
    this.#part("progress").value = share;
    if (share === 1) this.#tell(whenSent);
  }

  #setSending(isSending) {
    this.#isSending = isSending;
    this.#part(".choices").disabled = isSending;
    this.#part(".actions").hidden = isSending;
    this.#part("progress").hidden = true;
    this.#view.onChange(this);
  }

  #readingOptions() {
    return Object.fromEntries(READING_OPTIONS.map((name) => [name, this.#fields[name].value]));
  }

  #chosenOptions() {
    return { ...this.#readingOptions(), format: this.#preview.format, ...this.#columnOptions() };
  }

  /** The columns that the server takes by itself are left unnamed: it then also reads tokens and chats. */
  #columnOptions() {
    if (!this.#choice) return {};
    const { id, texts } = this.#choice;
    const isAutomatic = JSON.stringify(texts) === JSON.stringify(this.#preview.automatic.texts);
    return { id_field: id === this.#preview.automatic.id ? "" : id, text_field: isAutomatic ? [] : texts };
  }

  #onInput({ name, value }) {
    if (READING_OPTIONS.includes(name)) return this.#read();
    if (name === "id_field") return this.#choose({ ...this.#choice, id: value || null });
    const ticked = [...this.#fields.text_field.elements].filter((box) => box.checked);
    this.#choose({ ...this.#choice, texts: ticked.map((box) => box.value) });
  }

  #choose(choice) {
    this.#choice = choice;
    this.#ownChoice = choice;
    this.#showChoice();
    // What is stored is not worth sending a large file again for. The table still shows the choice.
    if (choice.texts.length && !this.#preview.isCostly) return this.#read({ keepsColumns: true });
    this.#requests += 1;
    this.#part(".stored").hidden = true;
    this.#showNotes(this.#preview.remarks, []);
    this.#settle(choice.texts.length > 0, choice.texts.length ? "" : "Tick at least one text column.");
  }

  #read({ keepsColumns = false } = {}) {
    const request = (this.#requests += 1);
    const options = keepsColumns ? this.#chosenOptions() : { ...this.#readingOptions(), suggest: true };
    // A change of columns leaves the button as it is, so that a quick click is not lost.
    this.#fields.add.disabled = !keepsColumns;
    this.#part(".picks").disabled = !keepsColumns;
    this.#tell("Reading…");
    previews = previews.then(async () => {
      if (request !== this.#requests) return;
      try {
        const preview = await readPreview(this.#file, options, (share) => this.#showProgress(share, "Reading…"));
        if (request === this.#requests) this.#showPreview(preview, keepsColumns);
      } catch (error) {
        if (request === this.#requests) this.#showFault(error, keepsColumns);
      }
    });
  }

  #showPreview(preview, keepsColumns) {
    if (!keepsColumns) {
      this.#preview = preview;
      this.#choice = this.#choiceAmong(preview);
      this.#part(".picks").disabled = false;
      this.#offerOptions();
      if (this.#choice && this.#choice !== preview.suggested) return this.#choose(this.#choice);
      this.#showChoice();
    }
    const [first] = preview.documents;
    this.#part(".stored").hidden = !(first && this.#choice);
    this.#part(".stored .id").textContent = first?.id ?? "";
    this.#part(".stored .text").textContent = first?.text ?? "";
    this.#showNotes(preview.remarks, preview.problems);
    if (preview.fault) {
      this.#part("details").open ||= !this.#choice;
      this.#settle(false, forThePage(preview.fault));
    } else {
      this.#settle(true, "");
    }
  }

  /** The user's own choice outlasts a change of encoding or sheet, if its columns are still there. */
  #choiceAmong({ columns, suggested }) {
    const names = [null, ...columns.map(({ name }) => name)];
    const own = this.#ownChoice;
    if (own && [own.id, ...own.texts].every((name) => names.includes(name))) return own;
    return columns.length ? suggested : undefined;
  }

  #showFault(error, keepsColumns) {
    if (!keepsColumns) {
      this.#choice = undefined;
      for (const part of [".rows", ".picks", ".stored"]) this.#part(part).hidden = true;
      this.#part("details").open = true;
    }
    this.#showNotes([], []);
    this.#settle(false, forThePage(error.message));
  }

  #settle(canAdd, fault) {
    this.#part("progress").hidden = true;
    this.#fields.add.disabled = !canAdd;
    this.#tell(fault, true);
    this.#view.onChange(this);
  }

  #offerOptions() {
    const { columns, sheets, automatic, format } = this.#preview;
    const { id_field, text_field, sheet } = this.#fields;
    const ids = columns.filter((column) => column.can_be_id).map(({ name }) => new Option(name, name));
    id_field.replaceChildren(new Option("None: make ids", ""), ...ids);
    id_field.options[0].disabled = automatic.id !== null;
    const boxes = columns.map(({ name }) => checkbox(name));
    text_field.querySelector("div").replaceChildren(...boxes);
    const chosenSheet = this.#preview.sheet;
    sheet.replaceChildren(...sheets.map((name) => new Option(name, name, false, name === chosenSheet)));
    sheet.closest("label").hidden = sheets.length < 2;
    const known = [...this.#fields.format.options].find((option) => option.value === format);
    this.#part(".size").textContent = describeSize(this.#file.size) + (format ? ` · ${known.text}` : "");
  }

  #showChoice() {
    const { columns, documents } = this.#preview;
    const rows = this.#part(".rows");
    this.#part(".picks").hidden = !this.#choice;
    rows.hidden = !this.#choice && !documents.length;
    if (!this.#choice) {
      rows.replaceChildren(table([{ name: "Text", cells: documents.map(({ text }) => text) }], () => ""));
      return;
    }
    const { id, texts } = this.#choice;
    this.#fields.id_field.value = id ?? "";
    for (const box of this.#fields.text_field.elements) box.checked = texts.includes(box.value);
    const roleOf = (name) => [name === id && "id", texts.includes(name) && "text"].filter(Boolean).join(", ");
    rows.replaceChildren(table(columns, roleOf));
  }

  #showNotes(remarks, problems) {
    this.#part(".notes").replaceChildren(
      ...remarks.map((remark) => make("p", { className: "notice" }, forThePage(remark))),
      ...problems.slice(0, MOST_PROBLEMS).map((problem) => make("p", { className: "fault" }, describeProblem(problem))),
    );
  }

  #finish(written) {
    this.isFinished = true;
    this.#part(".choices").hidden = true;
    this.#part("progress").hidden = true;
    this.#tell(describeOutcome(written, this.#collection));
    this.#showNotes(written.warnings ?? [], written.errors);
    this.#view.onChange(this);
    dispatchEvent(new Event("written"));
  }

  #remove() {
    this.isFinished = true;
    this.#requests += 1;
    this.element.remove();
    this.#view.onChange(this);
  }
}

/** Return NaN if it cannot be had, since it only serves a remark. */
function countOf(collection) {
  return call("GET", pathOf(collection)).then(({ count }) => count, () => NaN);
}

function checkbox(name) {
  return make("label", { className: "check" }, make("input", { type: "checkbox", value: name }), make("bdi", {}, name));
}

function describeSize(bytes) {
  if (bytes < 1000) return counted(bytes, "byte");
  return bytes < 1e6 ? `${Math.round(bytes / 1e3)} kB` : `${number(Math.round(bytes / 1e5) / 10)} MB`;
}

function describeOutcome({ indexed, replaced, empty, failed, skipped }, collection) {
  return sentences(
    `Indexed ${counted(indexed, "document")} in ${collection}.`,
    replaced > 0 && `Replacing a document with the same id: ${number(replaced)}.`,
    empty && `Empty, and so matching nothing: ${number(empty)}.`,
    skipped?.length && `Left out as too similar: ${number(skipped.length)}.`,
    failed && `Skipped ${counted(failed, "bad record")}.`,
  );
}
