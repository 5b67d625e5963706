import { expect, test } from "vitest"
import { relative } from "../../src/programs/admin/Figures.js"
import { extend, MOST_ROWS, noLog, plain } from "../../src/programs/dashboard/job/LogRows.js"
import {
  bucketsOf,
  coloursOf,
  coverOf,
  meanWait,
  merged,
  perSecond,
  total,
} from "../../src/programs/dashboard/overview/Series.js"

const sample = (end, millis, figures) => ({
  at: new Date(end).toISOString(),
  millis,
  types: [{ type: "mail", succeeded: 0, failed: 0, started: 0, waited: 0, ...figures }],
})

test("a steady rate charts as a level line, however samples fall across buckets", () => {
  const steady = { succeeded: 20, failed: 1, started: 21, waited: 21 * 40 }
  const samples = Array.from({ length: 20 }, (_, n) => sample(1_000_300 + 2100 * n, 2100, steady))
  const buckets = bucketsOf(samples, "5m", 0)
  const figures = merged(buckets, ["mail"])
  const known = (values) => values.filter((value) => value !== null).map((value) => Number(value.toFixed(6)))
  expect(known(perSecond(figures, buckets))).toEqual(Array(9).fill(10))
  expect(known(meanWait(figures))).toEqual(Array(9).fill(40))
  expect(total(figures.failed)).toBe(20)
  expect(figures.failed.every(Number.isInteger)).toBe(true)
})

test("throughput is that of the last ten seconds, and the charts know how little they cover", () => {
  const samples = Array.from({ length: 20 }, (_, n) =>
    sample(1_000_000 + 2000 * n, 2000, { succeeded: n < 15 ? 0 : 20 }),
  )
  const buckets = bucketsOf(samples, "5m", 0)
  expect([buckets.recent.rates.get("mail"), coverOf(buckets, "5m")]).toEqual([10, "40s"])
  expect(coverOf(bucketsOf([], "5m", 0), "5m")).toBeUndefined()
})

test("a type keeps its colour when others come and get busier", () => {
  const types = (...names) => names.map((type, started) => ({ type, totals: { started } }))
  const first = coloursOf(types(..."bcdefghij"), new Map())
  expect([...first.keys()].sort().join("")).toBe("cdefghij")
  expect(coloursOf(types(..."jihgfedcba"), first)).toEqual(first)
})

test("terminal codes are left out of a line", () => {
  const lines = {
    "\u001b]0;title\u0007a\u001b]8;;http://x\u001b\\b\u001b]8;;\u001b\\": "ab",
    "\u001b(B\u001b[m\u001b7a\u001b8\u001b[2 q\u001b[>4;2m\u009b31m\u0007\tb": "a\tb",
    "10%\u001b[2K\u001b[1G20|\b%": "20%",
  }
  expect(Object.keys(lines).map(plain)).toEqual(Object.values(lines))
})

test("the past is not rounded down to an hour", () => {
  expect([119, 1.99].map((minutes) => relative(0, minutes * 60_000))).toEqual(["1h 59m ago", "2m ago"])
})

const entry = (sequence, stream, text, more = {}) => ({
  sequence,
  stream,
  text,
  attempt: 1,
  cut: false,
  at: "",
  ...more,
})

test("chunks of output join into lines across reads", () => {
  const first = extend(noLog, [entry(1, "stdout", "one\r\ntw")])
  const log = extend(first, [
    entry(2, "stdout", "o\n\n10%\r\u001b[32m90%\u001b[0m"),
    entry(3, "log", "again", { attempt: 2, cut: true }),
  ])
  const texts = ["one", "two", "", "90%", "Attempt 2", "Earlier output was dropped", "again"]
  expect(log.rows.map(({ text }) => plain(text))).toEqual(texts)
  expect(log.after).toBe(3)
})

test("an interruption closes its run, and the next run of that attempt gets a heading", () => {
  const closing = entry(2, "log", "Stopped by a shutdown.", { interrupted: true })
  const { rows } = extend(extend(noLog, [entry(1, "stdout", "half"), closing]), [entry(3, "stdout", "anew")])
  expect(rows.map(({ text }) => text)).toEqual(["half", "Interrupted: Stopped by a shutdown.", "Attempt 1", "anew"])
})

test("only the newest rows are kept", () => {
  const { rows } = extend(noLog, [entry(1, "stdout", `${"old\n".repeat(MOST_ROWS)}new\n`)])
  expect([rows.length, rows[0].id, rows.at(-1).text]).toEqual([MOST_ROWS, 2, "new"])
})
