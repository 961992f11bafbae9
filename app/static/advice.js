// The server's messages advise on query parameters, as in "?format=lines". On the page, a control
// stands for each parameter, so the advice names that control instead.

const template = document.querySelector("#file-card").content;
/** A value is a word, or a field's name before "[]". */
const PARAMETER = /\?(format|encoding|delimiter|quoting|sheet|id_field|text_field)=([\w-]+(?![^?]*\[\]\.$)|.*\[\](?=\.$))?/g;
const FOR_CURL = ", and use curl's --data-binary, not -d";
const PLACEHOLDER = /^[A-Z]*$/;

function control(_, name, value = "") {
  const element = template.querySelector(`[name=${name}]`);
  const label = element.closest("label, fieldset").querySelector("span, legend").textContent;
  if (PLACEHOLDER.test(value)) return `“${label}”`;
  const option = [...(element.options ?? [])].find((each) => each.value === value);
  return `“${label}: ${option?.text ?? value}”`;
}

/** Reword a message of the server as a sentence for the page. */
export function forThePage(message) {
  const reworded = message.replace(FOR_CURL, "").replace(PARAMETER, control);
  return reworded.charAt(0).toUpperCase() + reworded.slice(1);
}

export function describeProblem({ line, record, message }) {
  const place = record ? `Record ${record}: ` : line ? `Line ${line}: ` : "";
  return forThePage(place + message);
}
