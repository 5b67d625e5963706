// Results as a table. A row is { work, unit, ours, against?, theirs?, atLeast?, atMost? }; a target bounds ours/theirs.
import { readFileSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import { projectFolder } from "./needs.mjs"
import { sum, written } from "./numbers.mjs"

const head = ["Scenario", "Work", "jobscope", "Against", "Ratio", "Target", "Result"]

function verdict({ ours, theirs, atLeast, atMost }) {
  if (atLeast !== undefined) return [`≥ ${atLeast}×`, ours / theirs >= atLeast ? "met" : "missed"]
  if (atMost !== undefined) return [`≤ ${atMost}×`, ours / theirs <= atMost ? "met" : "missed"]
  return ["", ""]
}

function cells(row) {
  const { work, unit, ours, against, theirs } = row
  const amount = (value) => `${written(value)}${/^[/%]/.test(unit) ? "" : " "}${unit}`
  const compared = against === undefined ? ["", ""] : [`${against}: ${amount(theirs)}`, `${written(ours / theirs)}×`]
  return [work, amount(ours), ...compared, ...verdict(row)]
}

const bodyOf = ({ scenarios }) =>
  scenarios.flatMap(({ name, rows }) =>
    rows.map((row, index) => {
      const [work, ...rest] = cells(row)
      return [index === 0 ? name : "", work === rows[index - 1]?.work ? "" : work, ...rest]
    }),
  )

function notes(results) {
  const { date, hardware, system, syncTime, versions } = results.machine
  const tally = (result) => bodyOf(results).filter((row) => row.at(-1) === result).length
  const minutes = sum(results.scenarios.map(({ seconds }) => seconds)) / 60
  const known = Object.entries(versions).filter(([, version]) => version !== undefined)
  return [
    ...(results.quick ? ["Quick sizes: these figures say little about the targets."] : []),
    `Targets: ${tally("met")} met, ${tally("missed")} missed. Measured on ${date}, in ${minutes.toFixed(1)} minutes.`,
    `Machine: ${hardware}, ${system}; writing and syncing one page takes ${written(syncTime)} ms.`,
    `Versions: ${known.map((entry) => entry.join(" ")).join(", ")}.`,
    ...results.scenarios.flatMap(({ failures }) => failures.map((failure) => `FAILED ${failure}`)),
  ]
}

/** Rows of cells as lines with aligned columns. */
export function aligned(rows) {
  const widths = rows[0].map((_, column) => Math.max(...rows.map((row) => row[column].length)))
  const lines = rows.map((row) => row.map((cell, column) => cell.padEnd(widths[column])).join("  "))
  return lines.map((line) => line.trimEnd())
}

export const plain = (results) => ["", ...aligned([head, ...bodyOf(results)]), "", ...notes(results)].join("\n")

export function markdown(results) {
  const rows = [head, ["---", "---", "--:", "---", "--:", "---", "---"], ...bodyOf(results)]
  const lines = rows.map((row) => `| ${row.map((cell) => (cell === "missed" ? "**missed**" : cell)).join(" | ")} |`)
  return [...lines, "", ...notes(results).map((note) => `- ${note}`)].join("\n")
}

export function writeIntoDocs(results) {
  const page = join(projectFolder, "docs", "internals", "performance.md")
  const table = /(?<=<!-- results -->\n)[\s\S]*(?=<!-- end of results -->)/
  const text = readFileSync(page, "utf8")
  if (!table.test(text)) throw new Error(`${page} lacks the comments that mark the place of its table.`)
  writeFileSync(
    page,
    text.replace(table, () => `${markdown(results)}\n`),
  )
}
