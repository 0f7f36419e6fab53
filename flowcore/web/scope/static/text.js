// Elements and words. Strings only ever become text nodes, so a user's names cannot become markup.

export const byId = (id) => document.getElementById(id);

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children.filter(Boolean));
  return made;
}

export const badge = (kind, words = kind) => element("span", { className: `badge ${kind}` }, words);
export const muted = (words, tag = "span") => element(tag, { className: "muted" }, words);
export const button = (words, ariaLabel, onclick) =>
  element("button", { className: "small", ariaLabel, title: ariaLabel, onclick }, words);

export function swatch(colour) {
  const made = element("i");
  made.style.background = colour;
  return made;
}

export function write(node, words) {
  if (node.textContent !== words) node.textContent = words;
}

/** Rebuilds only when `facts` have changed, so that selections last and screen readers are not flooded. */
export function refill(node, facts, build) {
  const key = JSON.stringify(facts);
  if (node.shownFacts !== key) node.replaceChildren(...build().filter(Boolean));
  node.shownFacts = key;
}

export function number(value, digits = 3) {
  if (!Number.isFinite(value)) return "–";
  const size = Math.abs(value);
  if (size && (size >= 1e9 || size < 1e-4)) return value.toExponential(digits - 1);
  return Number.isInteger(value) || size >= 10 ** digits ? value.toFixed(0) : value.toPrecision(digits);
}

export function clock(seconds, decimals = 0) {
  const scale = 10 ** decimals;
  const size = (decimals ? Math.round : Math.floor)(Math.abs(seconds) * scale + 1e-6) / scale;
  const hours = Math.floor(size / 3600);
  const minutes = String(Math.floor(size / 60) % 60);
  const rest = (size % 60).toFixed(decimals).padStart(decimals ? 3 + decimals : 2, "0");
  return `${seconds < 0 ? "−" : ""}${hours ? `${hours}:${minutes.padStart(2, "0")}` : minutes}:${rest}`;
}

export function duration(seconds) {
  if (seconds < 1) return `${+(seconds * 1000).toPrecision(3)} ms`;
  if (seconds < 120) return `${+seconds.toPrecision(2)} s`;
  return seconds < 7200 ? `${Math.round(seconds / 60)} min` : `${Math.round(seconds / 3600)} h`;
}

const TERMS = { sbp: "systolic", dbp: "diastolic", map: "mean pressure", hr: "heart rate", spo2: "SpO₂" };
const CAPITALS = new Set(["aix", "aasi", "ecg", "pat", "ppg", "ptt", "pwv", "rmssd", "rr", "sd", "sdnn"]);

export const spoken = (name) => name.split("_").map((word) => (CAPITALS.has(word) ? word.toUpperCase() : word)).join(" ");

export const fieldLabel = ({ stem }) => (Object.hasOwn(TERMS, stem) ? TERMS[stem] : spoken(stem));

/** A latitude or longitude to about a metre, where three figures would be 10 km. Null for any other field. */
export function coordinate({ name }, value) {
  return /^(latitude|longitude)_deg$/.test(name) && value !== null ? value.toFixed(5) : null;
}
