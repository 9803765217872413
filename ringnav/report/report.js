// Draws each figure in turn, so that the page can be read meanwhile.
"use strict";

(async () => {
  for (const figure of document.querySelectorAll("figure")) {
    await new Promise((resolve) => setTimeout(resolve));
    await charts.draw(figure.querySelector(".chart"), JSON.parse(figure.querySelector("script").textContent));
  }
  document.body.classList.add("drawn");
})();
