// Requests to the console. The token lasts as long as the tab.

export class Refusal extends Error {
  /** `status` is 0 if no answer came. */
  constructor(message, status) {
    super(message);
    this.status = status;
  }
}

export const token = {
  get: () => sessionStorage.getItem("token"),
  set: (text) => sessionStorage.setItem("token", text),
  forget: () => sessionStorage.removeItem("token"),
};

async function request(path, query, options, patienceS, silence) {
  const headers = token.get() ? { Authorization: `Bearer ${token.get()}` } : {};
  const signal = AbortSignal.timeout(patienceS * 1000);
  let response, content;
  try {
    response = await fetch(`api/${path}?${new URLSearchParams(query)}`, { headers, signal, ...options });
    content = await response.json();
  } catch {
    throw new Refusal(silence, 0);
  }
  if (!response.ok) throw new Refusal(content.error, response.status);
  return content;
}

const SILENT = "The console does not answer.";

export const get = (path, query = {}, patienceS = 30) => request(path, query, {}, patienceS, SILENT);

export const upload = (path, query, body) => request(path, query, { method: "POST", body }, 190, SILENT);

export function post(path, content = {}) {
  const unsure = `${SILENT} The command may or may not have been carried out; look at the state.`;
  return request(path, {}, { method: "POST", body: JSON.stringify(content) }, 110, unsure);
}
