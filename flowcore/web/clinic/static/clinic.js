// Conveniences only: every page works without this script.
"use strict";

const REFRESH_MS = 4000;
const DOUBLE_CLICK_MS = 1500;

for (const select of document.querySelectorAll("select[data-guess]")) {
  const zone = Intl.DateTimeFormat().resolvedOptions().timeZone;
  if ([...select.options].some((option) => option.value === zone)) select.value = zone;
}

document.addEventListener("click", async ({ target }) => {
  if (target.matches("[data-print]")) window.print();
  if (target.matches("[data-copy]")) {
    const text = document.getElementById(target.dataset.copy);
    getSelection().selectAllChildren(text);
    try {
      await navigator.clipboard.writeText(`${text.textContent}\n`);
      target.textContent = "Copied";
    } catch {
      target.textContent = "Selected";
    }
  }
});

// A double click must not add a patient twice.
let submitted = -Infinity;
document.addEventListener("submit", (event) => {
  if (event.timeStamp - submitted < DOUBLE_CLICK_MS) event.preventDefault();
  else submitted = event.timeStamp;
});

// What the user has typed, ticked or focused survives.
function replace(old, fresh) {
  const focused = document.activeElement.id;
  // An alarm that arrives just before a click must not be acknowledged with the others.
  if (old.querySelector("[type=checkbox]")) for (const box of fresh.querySelectorAll(":checked")) box.checked = false;
  for (const input of old.querySelectorAll("input[id]")) {
    const twin = fresh.querySelector(`#${input.id}`);
    if (twin && input.value !== input.defaultValue) twin.value = input.value;
    if (twin) twin.checked = input.checked;
  }
  old.replaceWith(fresh);
  if (focused) fresh.querySelector(`#${focused}`)?.focus({ preventScroll: true });
}

async function refresh() {
  const offline = document.getElementById("offline");
  try {
    const response = await fetch(location.href, { headers: { "X-Refresh": "1" }, signal: AbortSignal.timeout(20000) });
    // The login has ended, or the patient has left this person's care.
    if (response.redirected || response.status === 404) return location.reload();
    offline.hidden = response.ok;
    const page = new DOMParser().parseFromString(await response.text(), "text/html");
    for (const fresh of page.querySelectorAll("[data-live]")) {
      const old = document.getElementById(fresh.id);
      if (old.innerHTML !== fresh.innerHTML) replace(old, fresh);
    }
  } catch {
    offline.hidden = false;
  }
  setTimeout(refresh, REFRESH_MS);
}

if (document.querySelector("[data-live]")) setTimeout(refresh, REFRESH_MS);
