// The forms that act on the run: live parameters, a device's mode, requests, and readings entered by hand.

import { byId, clock, element, fieldLabel, muted, refill } from "./text.js";

const LONGEST_VALUE = 1000;
const OPEN_UP_TO = 6;

export class Controls {
  #settings = [];
  #lists = [];

  add(host) {
    const { parameters, entries, requests } = host.description;
    const groups = new Map();
    for (const parameter of parameters) {
      const form = this.#setting(host, parameter);
      const section = byId(parameter.device ? "devices" : "parameters");
      section.hidden = false;
      if (parameter.device || !parameter.group) {
        section.insertBefore(form, section.querySelector("details"));
        continue;
      }
      if (!groups.has(parameter.group)) {
        const details = element("details", { open: parameters.length <= OPEN_UP_TO }, element("summary", {}, parameter.group));
        groups.set(parameter.group, section.appendChild(details));
      }
      groups.get(parameter.group).append(form);
    }
    for (const entry of entries) this.#entry(host, entry);
    for (const request of requests) this.#request(host, request);
  }

  #setting(host, { name, label, doc, unit, choices, device }) {
    const input = choices.length
      ? element("select", {}, ...choices.map((choice) => element("option", { value: choice }, choice)))
      : element("input", { type: "text", maxLength: LONGEST_VALUE, autocomplete: "off", spellcheck: false });
    Object.assign(input, { id: `setting-${this.#settings.length}`, ariaLabel: name });
    const setting = { host, name, input, isEdited: false };
    input.oninput = () => (setting.isEdited = true);
    input.addEventListener("keydown", ({ key }) => (setting.isEdited &&= key !== "Escape"));
    this.#settings.push(setting);
    const title = element("label", { htmlFor: input.id }, device || label, unit && muted(` ${unit}`));
    const parts = [title, input, element("button", { ariaLabel: `Set ${name}` }, "Set"), muted(doc.replaceAll("`", ""))];
    return form("setting", parts, async () => {
      const answer = await host.command({ type: "change", name, value: input.value });
      setting.isEdited = Boolean(answer.refused) && !choices.length;
      return [answer, "Changed"];
    });
  }

  #entry(host, { name, fields, simulated }) {
    const inputs = fields.map(() =>
      element("input", { type: "text", inputMode: "decimal", required: true, maxLength: 30, autocomplete: "off" }),
    );
    const labels = fields.map((field, at) => element("label", {}, `${fieldLabel(field)} (${field.unit})`, inputs[at]));
    const send = async () => {
      const values = Object.fromEntries(fields.map((field, at) => [field.name, inputs[at].value]));
      const answer = await host.command({ type: "enter", name, values });
      if (!answer.refused) inputs.forEach((input) => (input.value = ""));
      return [answer, "Entered"];
    };
    const doc = simulated ? "It counts as the simulated patient's, and is recorded as simulated." : "It counts from the moment you enter it.";
    this.#offer(host, name, `Enter a ${name} reading`, doc, form("entry", [...labels, element("button", {}, "Enter")], send));
  }

  #request(host, { name, node, doc }) {
    const send = async () => [await host.command({ type: "enter", name, values: {} }), "Requested"];
    this.#offer(host, name, `Requests to ${node}`, doc.replaceAll("`", ""), form("entry", [element("button", {}, "Send a request")], send));
  }

  #offer(host, name, title, doc, entryForm) {
    const list = element("ul", { className: "muted" });
    this.#lists.push({ host, name, list });
    byId("entries").hidden = false;
    byId("entries").append(element("h2", {}, title), muted(doc, "p"), entryForm, list);
  }

  update() {
    for (const { host, name, input, isEdited } of this.#settings) {
      const value = host.figures.values?.[name];
      if (!isEdited && value !== undefined && input.value !== value) input.value = value;
      for (const control of input.form.elements) control.disabled = !host.isGoing;
    }
    for (const { host, name, list } of this.#lists) {
      const entries = (host.figures.entries ?? []).filter(({ input }) => input === name).reverse();
      const words = ({ time_s, values }) => `${Object.values(values).join("/") || "request"} at ${clock(time_s)}`;
      refill(list, entries, () => entries.map((entry) => element("li", {}, words(entry))));
      for (const control of list.previousElementSibling.elements) control.disabled = !host.isGoing;
    }
  }
}

/** `send` gives the answer, and the word for its success. A second press waits for the first's answer. */
function form(className, parts, send) {
  const outcome = element("div", { className: "outcome", role: "status" });
  let isSending = false;
  const onsubmit = async (event) => {
    event.preventDefault();
    if (isSending) return;
    isSending = true;
    const [{ refused, remedy, time_s }, done] = await send();
    isSending = false;
    outcome.classList.toggle("refused", Boolean(refused));
    outcome.textContent = refused ? `Refused: ${refused}${remedy ? `; ${remedy}` : ""}` : `${done} at ${clock(time_s, 1)}`;
  };
  return element("form", { className, onsubmit }, ...parts, outcome);
}
