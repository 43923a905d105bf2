// Asking the server, and the page's own address.

function revive(_, value) {
  if (typeof value?.float64 !== "string") return value;
  const text = atob(value.float64);
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  const numbers = new Float64Array(bytes.buffer);
  const [rows, columns] = value.shape;
  if (columns === undefined) return numbers;
  return Array.from({ length: rows }, (_, i) => numbers.subarray(i * columns, (i + 1) * columns));
}

const query = (values) =>
  new URLSearchParams(Object.entries(values).filter(([, v]) => v !== undefined && v !== null));

export const routeAddress = (route, values = {}) => `api/${route}?${query(values)}`;

/** The answer of a route, or an Error with the server's message. A `body` is posted as JSON. */
export async function ask(route, values = {}, { signal, body } = {}) {
  const sending = body === undefined ? {} : {
    method: "POST",
    headers: { "Content-Type": "application/json" },
    body: JSON.stringify(body),
  };
  const response = await fetch(routeAddress(route, values), { signal, ...sending }).catch(
    (error) => {
      throw signal?.aborted ? error : new Error("The server has stopped. Run exp2nwb view again.");
    },
  );
  const text = await response.text();
  if (!response.headers.get("Content-Type")?.includes("json")) throw new Error(text);
  const answer = JSON.parse(text, revive);
  if (answer?.failure || !response.ok) throw new Error(answer?.failure ?? response.statusText);
  return answer;
}

/** The view and its settings are in the address, so that Back and reloading work. */
export const currentPlace = () => Object.fromEntries(new URLSearchParams(location.hash.slice(1)));

export function placeAddress(place) {
  const hash = query({ file: currentPlace().file, ...place }).toString().replaceAll("%2F", "/");
  return `${location.pathname}${location.search}#${hash}`;
}

export const objectAddress = (path, row) => placeAddress({ view: "object", path, row });
export const go = (place) => location.assign(placeAddress(place));

/** Note settings in the address without drawing the view again. */
export const keep = (settings) =>
  history.replaceState(null, "", placeAddress({ ...currentPlace(), ...settings }));
