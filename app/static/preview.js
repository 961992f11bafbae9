// Asking the server how it reads a file, and showing its answer as a table.

import { query, upload } from "./api.js";
import { make } from "./dom.js";

/** The server reads a megabyte at a time, and looks up to three ahead. */
const START_BYTES = 4 * 2 ** 20;

/** Send the start of the file, and more of it only if the server cannot do with that. */
export async function readPreview(file, options, onProgress) {
  const path = `page/preview?${query({ name: file.name, size: file.size, ...options })}`;
  // A folder cannot be sent, but an empty slice of it could, and would pass for an empty file.
  let preview = await upload(path, file.size > START_BYTES ? file.slice(0, START_BYTES) : file);
  const isCostly = preview.bytes_needed > 0;
  while (preview.bytes_needed) preview = await upload(path, file.slice(0, preview.bytes_needed), onProgress);
  return { ...preview, isCostly };
}

/** `roleOf` says what a column will be stored as, if not as metadata. */
export function table(columns, roleOf) {
  const roles = columns.map(({ name }) => roleOf(name));
  const cell = (tag, at, ...children) => make(tag, { className: roles[at] ? "chosen" : "" }, ...children);
  const headings = columns.map(({ name }, at) => {
    const role = roles[at] && make("span", { className: "role" }, roles[at]);
    return cell("th", at, make("bdi", {}, name), role);
  });
  const rows = columns[0].cells.map((_, row) =>
    make("tr", {}, ...columns.map(({ cells }, at) => cell("td", at, make("div", { dir: "auto" }, cells[row])))),
  );
  return make("table", {}, make("thead", {}, make("tr", {}, ...headings)), make("tbody", {}, ...rows));
}
