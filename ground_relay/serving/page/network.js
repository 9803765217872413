// The network between the satellites: the parts of a partition, the age of the data, and the controls that cut.
// It uses the helpers of page.js, which calls it.
"use strict";

const PART_COLOURS = 4;

// Each satellite's part, for the globe. The largest is part 0, and is drawn as an unbroken network is.
function partOf({ parts }, name) {
  const index = parts.findIndex((part) => part.includes(name));
  return index > 0 ? ((index - 1) % PART_COLOURS) + 1 : 0;
}

function cutButton(label, names, title) {
  const button = Object.assign(element("button", "", label), { type: "button", title });
  button.dataset.names = names.join(" ");
  button.addEventListener("click", () => {
    command(button.getAttribute("aria-pressed") === "true" ? "stop" : "start", names, "satellites");
  });
  return button;
}

function dataText({ carries_data, age_median_s, age_max_s, rate_bps }) {
  if (!carries_data) return "Every satellite hears every range at once, so a cut takes away only ranges. With --contacts it cuts the data too.";
  if (age_median_s === undefined) return "";
  return `The newest ranges that one satellite has of another are ${duration(age_median_s)} old in the median,`
    + ` and ${duration(age_max_s)} at most. An open link carries ${Math.round(rate_bps).toLocaleString("en")} bit/s.`;
}

function showNetwork(view) {
  const { planes, parts, cut_off } = view.network, cut = new Set(cut_off.flat());
  if (changed("planes", planes)) {
    byId("planes").replaceChildren(...planes.map((names, k) => element(
      "div", "", cutButton(`Plane ${k + 1}`, names, `Cut plane ${k + 1} off as a whole, or join it again`),
      ...names.map((name) => cutButton(name, [name], `Cut ${name} off, or join it again`)),
    )));
  }
  for (const button of byId("planes").querySelectorAll("button")) {
    button.setAttribute("aria-pressed", button.dataset.names.split(" ").every((name) => cut.has(name)));
    button.disabled = view.switches === "locked" || Boolean(view.over);
  }
  if (changed("parts", parts)) {
    const rows = parts.map((names, k) => element(
      "li", `part-${partOf(view.network, names[0])}`, element("b", "", `◯ Part ${k + 1}: `),
      k ? names.join(", ") : `the other ${names.length}`,
    ));
    byId("parts").replaceChildren(...(parts.length > 1 ? rows : []));
  }
  put(byId("data-age"), dataText(view.network));
}
