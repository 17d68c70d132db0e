// Measures the page in the frame, and leaves the result as the body's only node.
addEventListener("load", () => {
  const frame = document.querySelector("iframe");
  const page = frame.contentDocument;
  const all = (selector) => [...page.querySelectorAll(selector)];
  const box = (selector) => page.querySelector(selector).getBoundingClientRect();
  const percentOf = (part, whole) =>
    ["width", "height"].map((side) => Math.round((100 * box(part)[side]) / box(whole)[side]));
  const byClass = (selector, measure) =>
    Object.fromEntries(all(selector).map((node) => [node.classList.item(node.classList.length - 1), measure(node)]));

  const report = {
    verdict: page.querySelector("h1").innerText,
    accountPercent: byClass(".bar div", (part) => percentOf(`.bar .${part.className}`, ".bar")[0]),
    linesPercentOfPlot: byClass(".line:not(.request)", (line) =>
      percentOf(`.line.${line.classList[1]}`, "#over-time .plot"),
    ),
    mapPercentOfPlot: percentOf("#map .cells", "#map .plot"),
    failureMarks: all("text.failure").map((mark) => mark.textContent),
    topSite: page.querySelector("#sites code").innerText,
    scripts: page.scripts.length,
    fetched: frame.contentWindow.performance.getEntriesByType("resource").length,
    overflowsAt: [1100, 380].filter((width) => {
      frame.width = width;
      frame.getBoundingClientRect();
      return page.documentElement.scrollWidth > page.documentElement.clientWidth;
    }),
  };
  document.body.replaceChildren(document.createComment(JSON.stringify(report)));
});
