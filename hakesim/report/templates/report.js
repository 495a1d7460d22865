// What every report does: tables as CSV, folds that open for links and for printing.
"use strict";

function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

// The bytes that `compressed` in embedding.py put in an element.
async function unzipped(id) {
  const text = atob(document.getElementById(id).textContent);
  const bytes = new Uint8Array(text.length);
  for (let at = 0; at < text.length; at++) bytes[at] = text.charCodeAt(at);
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"));
  return new Uint8Array(await new Response(stream).arrayBuffer());
}

const NUMBER = /^[+-]?\d+(\.\d+)?(e[+-]?\d+)?%?$/;

// A spreadsheet would run text that starts like a formula, and turn "3-4" into a date.
function csvField(text, isName) {
  if (text === "–") return "";
  if (NUMBER.test(text) && !(isName && /^[+-]|^0\d|e/.test(text))) return text;
  const isRisky = /^\s*[=+\-@＝＋－＠]|^[\t\r]|^\d+([-/:]\d+)+$/.test(text) || NUMBER.test(text);
  return `"${isRisky ? "'" : ""}${text.replaceAll('"', '""')}"`;
}

// A cell's figure, and whatever stands beside it, each under its own heading.
function cellParts(cell) {
  const shown = [...cell.childNodes].filter((node) => node.nodeName !== "SMALL");
  const texts = shown.map((node) => (node.nodeName === "SUB" ? "_" : "") + node.textContent);
  const parts = { "": texts.join("").replaceAll("\n", " ").trim() };
  const detail = cell.querySelector("small")?.textContent.slice(1, -1);
  const ends = detail?.split(/–| to /);
  if (ends?.length === 2 && ends.every((end) => NUMBER.test(end))) [parts.low, parts.high] = ends;
  else if (/^(±|se )/.test(detail)) parts.error = detail.replace(/^(±|se )/, "");
  else if (detail) parts.note = detail;
  if (cell.title) parts.key = cell.title;
  return parts;
}

function tableAsCsv(table) {
  const [headers, ...rows] = [...table.querySelectorAll("tr:not(.drawing, .groups)")].map((row) =>
    [...row.cells].map(cellParts),
  );
  const groups = [...table.querySelectorAll(".groups th")].flatMap((th) => Array(th.colSpan).fill(th.textContent));
  const columns = headers.flatMap((_, place) =>
    ["", "low", "high", "error", "note", "key"]
      .filter((part) => !part || rows.some((row) => part in row[place]))
      .map((part) => [place, part]),
  );
  const titles = columns.map(([place, part]) => [groups[place], headers[place][""], part].filter(Boolean).join(", "));
  const lines = rows.map((row) => columns.map(([place, part]) => csvField(row[place][part] ?? "", !place)));
  lines.unshift(titles.map((title) => csvField(title, true)));
  const context = { Origin: ".badge", Choice: table.id === "ranked" ? "#choice" : null };
  for (const [title, source] of Object.entries(context)) {
    const text = source && document.querySelector(source)?.textContent;
    if (text) lines.forEach((line, place) => line.push(csvField(place ? text : title)));
  }
  return lines.map((line) => line.join(",") + "\r\n").join("");
}

function download(table) {
  const headings = [
    table.closest("details.fold, section")?.querySelector("h2, h3"),
    table.closest("details:not(.fold)")?.querySelector("summary"),
    table.caption,
  ];
  const words = headings.map((heading) => heading?.textContent ?? "").join(" ").toLowerCase();
  const name = words.match(/[\p{L}\p{N}]+/gu)?.join("-").slice(0, 100) ?? "table";
  // Without the byte-order mark, Excel misreads accents.
  const href = URL.createObjectURL(new Blob(["\ufeff", tableAsCsv(table)], { type: "text/csv" }));
  element("a", { href, download: `${name}.csv` }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60000);
}

for (const holder of document.querySelectorAll(".table")) {
  const onclick = () => download(holder.querySelector("table"));
  holder.append(element("button", { type: "button", onclick }, "Download CSV"));
}

function unfold() {
  const closed = [...document.querySelectorAll("details:not([open])")];
  for (const fold of closed) fold.open = true;
  for (const image of document.images) image.loading = "eager";
  return closed;
}

function followLink() {
  const target = document.getElementById(location.hash.slice(1));
  if (target?.nodeName === "DETAILS") target.open = true;
}

let openedToPrint = [];
addEventListener("beforeprint", () => openedToPrint.push(...unfold()));
addEventListener("afterprint", () => openedToPrint.splice(0).forEach((fold) => (fold.open = false)));
addEventListener("hashchange", followLink);
followLink();
document.getElementById("detail")?.append(element("button", { type: "button", onclick: unfold }, "Unfold all"));
