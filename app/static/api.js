// Requests to the server. Addresses are relative, so the page also works behind a path prefix.

const KEY = "nearsift-key";
const FOR_PROGRAMS = ", sent as Authorization: Bearer KEY";
const UNREACHABLE = "The server cannot be reached.";

export const setKey = (key) => sessionStorage.setItem(KEY, key);
export const pathOf = (name) => `collections/${encodeURIComponent(name)}`;

/** Encode query parameters. A list is repeated, and an empty value is left out. */
export function query(parameters) {
  const pairs = Object.entries(parameters).flatMap(([name, values]) => [values].flat().map((value) => [name, value]));
  return new URLSearchParams(pairs.filter(([, value]) => value));
}

function headers() {
  const key = sessionStorage.getItem(KEY);
  return key ? { Authorization: `Bearer ${key}` } : {};
}

function refusal(status, text) {
  let message = `The server answered ${status}.`;
  let code;
  try {
    ({ message, code } = JSON.parse(text).error);
  } catch {
    // A proxy's page: the status is all there is to say.
  }
  message = message.replace(FOR_PROGRAMS, "");
  if (status === 401) dispatchEvent(new CustomEvent("unauthorized", { detail: message }));
  return Object.assign(new Error(message), { code });
}

async function send(method, path, body, signal) {
  const options = { method, signal, headers: headers(), body: body && JSON.stringify(body) };
  const response = await fetch(path, options).catch(() => Promise.reject(new Error(UNREACHABLE)));
  if (!response.ok) throw refusal(response.status, await response.text());
  return response;
}

export const call = async (...request) => (await send(...request)).json();

/** Yield the values of an NDJSON reply, in lists, as they arrive. */
export async function* stream(...request) {
  const reader = (await send(...request)).body.pipeThrough(new TextDecoderStream()).getReader();
  let pending = "";
  for (let chunk; !(chunk = await reader.read()).done; ) {
    const lines = chunk.value.split("\n");
    lines[0] = pending + lines[0];
    pending = lines.pop();
    yield lines.map((line) => JSON.parse(line));
  }
}

/** fetch cannot report the progress of an upload. */
export function upload(path, file, onProgress = () => {}) {
  return new Promise((resolve, reject) => {
    const request = new XMLHttpRequest();
    request.open("POST", path);
    const sent = { ...headers(), "Content-Type": "application/octet-stream" };
    for (const [name, value] of Object.entries(sent)) request.setRequestHeader(name, value);
    request.upload.onprogress = (event) => onProgress(event.loaded / event.total);
    request.onerror = () => reject(new Error(`${UNREACHABLE} A folder cannot be sent whole.`));
    request.onload = () =>
      request.status === 200
        ? resolve(JSON.parse(request.responseText))
        : reject(refusal(request.status, request.responseText));
    request.send(file);
  });
}
