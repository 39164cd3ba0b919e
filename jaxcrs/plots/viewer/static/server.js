// Calls to the server. An answer is the length of its JSON, the JSON, and then its arrays as float32.

let pending = 0;
const headers = {}; // they say which files the page was opened on, as the server may since have been given others

/** Mark the page as busy until some work is done. */
export async function busy(work) {
  document.body.ariaBusy = ++pending > 0;
  try {
    return await work();
  } finally {
    document.body.ariaBusy = --pending > 0;
  }
}

async function unpacked(request) {
  const response = await request.catch(() => {
    throw new Error("The viewer has stopped. Start `jaxcrs view` again.");
  });
  if (!response.ok) throw new Error(await response.text());
  const bytes = await response.arrayBuffer();
  const length = new DataView(bytes).getUint32(0, true);
  return JSON.parse(new TextDecoder().decode(new Uint8Array(bytes, 4, length)), (_, value) => {
    if (value?.firstByte === undefined) return value;
    const size = value.shape.reduce((product, count) => product * count, 1);
    return Object.assign(new Float32Array(bytes, 4 + length + value.firstByte, size), { shape: value.shape });
  });
}

/** Read something. Its arrays are flat, and have a `shape`. */
export function ask(name, parameters = {}) {
  return busy(() => unpacked(fetch(`${name}?${encodeURIComponent(JSON.stringify(parameters))}`, { headers })));
}

/** Save something. */
export function send(name, parameters) {
  return busy(() => unpacked(fetch(name, { method: "POST", headers, body: JSON.stringify(parameters) })));
}

export const catalogue = await ask("catalogue");
headers["X-Shown"] = catalogue.fingerprint;
