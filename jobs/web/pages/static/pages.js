// Keeps the element #live current, without losing the reader's focus or what they have opened.
const live = document.getElementById("live");
let shown = live?.innerHTML;

async function refresh() {
  const offline = document.getElementById("offline");
  try {
    const answer = await fetch(location.href, { signal: AbortSignal.timeout(10000) });
    if ([401, 404].includes(answer.status)) return location.replace(location.href.split("#")[0]);
    const page = new DOMParser().parseFromString(await answer.text(), "text/html");
    const fresh = page.getElementById("live").innerHTML;
    offline.hidden = true;
    if (fresh === shown) return;
    const focused = document.activeElement;
    const typed = focused.matches("#live input") ? focused.value : null;
    const opened = [...live.querySelectorAll("details[open]")].map((each) => each.id);
    const id = focused.matches("#live summary") ? focused.parentElement.id : focused.id;
    live.innerHTML = shown = fresh;
    for (const each of opened) document.getElementById(each)?.setAttribute("open", "");
    const again = document.getElementById(id);
    (again?.querySelector("summary") ?? again)?.focus({ preventScroll: true });
    if (typed !== null) again.value = typed;
  } catch {
    offline.hidden = false;
  }
}

if (live) {
  setInterval(() => document.hidden || refresh(), 1000 * live.dataset.seconds);
  document.addEventListener("visibilitychange", () => document.hidden || refresh());
}
