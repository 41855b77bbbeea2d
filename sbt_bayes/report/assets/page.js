// Paper cannot be unfolded, so printing opens every figure, and the tables of a page or two.
let folded = [];
addEventListener("beforeprint", () => {
  folded = [...document.querySelectorAll(".fold:not([open])")].filter((x) => x.querySelectorAll("tr").length < 100);
  for (const fold of folded) fold.open = true;
});
addEventListener("afterprint", () => {
  for (const fold of folded) fold.open = false;
});

// The contents mark the section in view.
const links = [...document.querySelectorAll("nav a")];
const mark = () => {
  const passed = links.filter((link) => document.querySelector(link.hash).getBoundingClientRect().top < 120);
  for (const link of links) link.ariaCurrent = link === (passed.at(-1) ?? links[0]) ? "true" : null;
};
addEventListener("scroll", mark, { passive: true });
mark();
