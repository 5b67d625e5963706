// Compares this checkout with another: the same scenarios, jobscope's own sides only, the two checkouts in turn.
import { checkoutAt, useCheckout } from "./checkouts.mjs"
import { projectFolder } from "./needs.mjs"
import { median, now, written } from "./numbers.mjs"
import { aligned } from "./report.mjs"
import { judge, TOLERANCE } from "./verdict.mjs"

/** The share of the usual work in one run, by a scenario's first word. Many short runs cancel noise best. */
const SCALES = {
  pool: 1,
  drain: 0.5,
  add: 0.5,
  keys: 0.4,
  threads: 0.4,
  growth: 0.05,
  blocked: 0.1,
  insight: 0.1,
  run: 0.2,
  schedules: 1,
}
const USUAL_SCALE = 0.2

/** The rows that take jobscope's figure from `side`. A 99th percentile of one short run is too noisy to judge. */
function rowsOf(scenario, scale, side, figures) {
  const all = new Proxy({}, { get: (_, name) => (name === side ? figures : {}) })
  const rows = (scenario.comparedRows ?? scenario.rows)(all, scale)
  const own = rows.filter(({ work, ours }) => Number.isFinite(ours) && !work.includes("p99"))
  return [...new Map(own.map((row) => [row.work, row])).values()]
}

/** A peer's side, or one that is only a baseline, gives no row of its own, whatever its figures. */
function comparisonsOf(scenario, only) {
  const scale = SCALES[scenario.name.split("-")[0]] ?? USUAL_SCALE
  const anyFigures = new Proxy({}, { get: () => 1 })
  return Object.entries(scenario.sides(scale))
    .filter(([side]) => side.includes(only) && rowsOf(scenario, scale, side, anyFigures).length > 0)
    .map(([side, run]) => ({
      name: scenario.name,
      side,
      measure: async () => rowsOf(scenario, scale, side, await run()),
      pairs: [],
      used: 0,
      failure: undefined,
    }))
}

const resultsOf = ({ pairs }) =>
  (pairs[0]?.here ?? []).map(({ work, unit }) => {
    const [here, there] = ["here", "there"].map((place) =>
      pairs.map((pair) => pair[place].find((row) => row.work === work)?.ours),
    )
    const ratios = here.map((value, n) => (unit.endsWith("/s") ? value / there[n] : there[n] / value))
    return { work, unit, here: median(here), there: median(there), pairs: pairs.length, ...judge(ratios) }
  })

const isOpen = (comparison) =>
  comparison.failure === undefined &&
  (comparison.pairs.length === 0 || resultsOf(comparison).some(({ verdict }) => verdict === "unclear"))

/** The checkouts alternate in going first, which cancels drift. */
async function runPair(comparison, checkouts) {
  const start = now()
  const pair = {}
  for (const place of comparison.pairs.length % 2 === 0 ? ["here", "there"] : ["there", "here"]) {
    useCheckout(checkouts[place])
    try {
      pair[place] = await comparison.measure()
    } catch (error) {
      comparison.failure = { place, message: error.message }
      return
    }
  }
  comparison.pairs.push(pair)
  comparison.used += now() - start
  const ratios = resultsOf(comparison).map(({ ratio, verdict }) => `${ratio.toFixed(3)} ${verdict}`)
  console.error(`${comparison.name}, ${comparison.side}, pair ${comparison.pairs.length}: ${ratios.join(", ")}`)
}

/** Every side gets one pair of runs. Until `minutes` have passed, the undecided side with the least time goes next. */
export async function compare(scenarios, { against, minutes, only = "" }) {
  const checkouts = { here: checkoutAt(projectFolder), there: checkoutAt(against) }
  const comparisons = scenarios.flatMap((scenario) => comparisonsOf(scenario, only))
  const began = now()
  for (;;) {
    const [next] = comparisons.filter(isOpen).sort((a, b) => a.used - b.used)
    if (next === undefined || (next.pairs.length > 0 && now() - began > minutes * 60_000)) break
    await runPair(next, checkouts)
  }
  return {
    minutes: (now() - began) / 60_000,
    rows: comparisons.flatMap((one) => resultsOf(one).map((result) => ({ scenario: one.name, ...result }))),
    failures: comparisons.flatMap(({ name, side, failure }) => (failure ? { name, side, ...failure } : [])),
  }
}

export function comparisonReport({ minutes, rows, failures }) {
  const head = ["Scenario", "Work", "Here", "There", "Ratio", "90% interval", "Pairs", "Verdict"]
  const body = rows.map(({ scenario, work, unit, here, there, ratio, low, high, pairs, verdict }) => [
    scenario,
    work,
    `${written(here)} ${unit}`,
    `${written(there)} ${unit}`,
    ratio.toFixed(3),
    low === undefined ? "" : `${low.toFixed(3)} to ${high.toFixed(3)}`,
    String(pairs),
    verdict,
  ])
  const count = (verdict) => rows.filter((row) => row.verdict === verdict).length
  return [
    "",
    ...aligned([head, ...body]),
    "",
    `A ratio above 1 is better here. "ok" is no more than ${TOLERANCE * 100}% worse.`,
    `${count("ok")} ok, ${count("WORSE")} worse and ${count("unclear")} unclear, in ${minutes.toFixed(1)} minutes.`,
    ...(count("unclear") > 0 ? ["To settle an unclear row, name its scenario alone, or give more --minutes."] : []),
    ...failures.map(({ name, side, place, message }) => `FAILED ${place}: ${name}, ${side}: ${message}`),
  ].join("\n")
}
