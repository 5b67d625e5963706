import * as Effect from "effect/Effect"
import { ExchangeStatus } from "../exchange/ExchangeStatus.js"
import { BOUNDS, type Histogram, RunTimes } from "../exchange/RunTimes.js"
import * as Insight from "../insight/Insight.js"
import * as OldestDue from "../insight/OldestDue.js"
import { noCounts, states } from "../store/Records.js"
import type { JobReader, ScheduleStore, StoreConnection } from "../store/Store.js"
import { ApiState } from "./ApiState.js"
import * as ScheduleMetrics from "./ScheduleMetrics.js"

// Effect's own metrics count what one process did. These are the store's figures, read when they are scraped.

export const CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

/** Types with a label of their own. The rest are added up under the empty name, which no type can have. */
export const MOST_TYPES = 200
const TIMEOUT = "5 seconds"
const AGES_TIMEOUT = "3 seconds"

type Series = readonly [labels: Readonly<Record<string, string | number>>, value: number]
type Row = Pick<Insight.TypeInfo, "type" | "counts" | "totals"> & { readonly paused: number; readonly workers: number }

const escaped = (value: string | number): string => String(value).replace(/[\\"]/g, "\\$&").replaceAll("\n", "\\n")

const heading = (name: string, help: string, kind: string): string =>
  `# HELP jobscope_${name} ${help}\n# TYPE jobscope_${name} ${kind}\n`

const lineOf = (name: string, [labels, value]: Series): string => {
  const pairs = Object.entries(labels).map(([label, text]) => `${label}="${escaped(text)}"`)
  return `jobscope_${name}${pairs.length === 0 ? "" : `{${pairs.join(",")}}`} ${value}\n`
}

const family = (name: string, help: string, series: ReadonlyArray<Series>): string =>
  heading(name, help, name.endsWith("_total") ? "counter" : "gauge") + series.map((one) => lineOf(name, one)).join("")

const ofRunTimes = (byType: ReadonlyMap<string, Histogram>): string => {
  const name = "run_duration_seconds"
  const lines = [...byType].flatMap(([type, { counts, millis }]) => {
    let runs = 0
    const buckets = BOUNDS.map((bound, index) => {
      runs += counts[index] as number
      return lineOf(`${name}_bucket`, [{ type, le: bound === Infinity ? "+Inf" : bound / 1000 }, runs])
    })
    return [...buckets, lineOf(`${name}_sum`, [{ type }, millis / 1000]), lineOf(`${name}_count`, [{ type }, runs])]
  })
  return heading(name, "How long handlers ran in this process, however they ended.", "histogram") + lines.join("")
}

const rowOf = (type: string, parts: ReadonlyArray<Insight.TypeInfo>): Row => ({
  type,
  counts: Insight.sum(
    noCounts(),
    parts.map(({ counts }) => counts),
  ),
  totals: Insight.sum(
    Insight.noTotals,
    parts.map(({ totals }) => totals),
  ),
  paused: parts.filter(({ paused }) => paused).length,
  workers: parts.reduce((least, { workers }) => Math.min(least, workers), Infinity),
})

const ofTypes = (rows: ReadonlyArray<Row>): ReadonlyArray<string> => {
  const each = (value: (row: Row) => number): Array<Series> => rows.map((row) => [{ type: row.type }, value(row)])
  const byState = <State extends string>(
    names: ReadonlyArray<State>,
    figures: (row: Row) => Record<State, number>,
  ): Array<Series> =>
    rows.flatMap((row) => names.map((state): Series => [{ type: row.type, state }, figures(row)[state]]))
  return [
    family(
      "jobs",
      "Stored jobs.",
      byState(states, (row) => row.counts),
    ),
    family(
      "jobs_added_total",
      "Jobs added.",
      each((row) => row.totals.added),
    ),
    family(
      "jobs_finished_total",
      "Jobs that ended.",
      byState(["succeeded", "failed", "cancelled"], (row) => row.totals),
    ),
    family(
      "attempts_started_total",
      "Attempts claimed by workers.",
      each((row) => row.totals.started),
    ),
    family(
      "wait_seconds_total",
      "Time from due to claimed, summed over attempts.",
      each((row) => row.totals.waited / 1000),
    ),
    family(
      "type_paused",
      "1 while the type is paused.",
      each((row) => row.paused),
    ),
    family(
      "type_workers",
      "Live workers that serve the type.",
      each((row) => row.workers),
    ),
  ]
}

/** Makes the effect that renders one scrape. It answers in an outage too, with `jobscope_store_up 0`. */
export const make = (): Effect.Effect<
  string,
  never,
  ApiState | ExchangeStatus | JobReader | RunTimes | ScheduleStore | StoreConnection
> => {
  // A type keeps its label once it has one, so that no counter falls.
  const labelled = new Set<string>()
  const rowsOf = (types: ReadonlyArray<Insight.TypeInfo>): ReadonlyArray<Row> => {
    for (const { type } of types) if (labelled.size < MOST_TYPES) labelled.add(type)
    const rows = types.filter(({ type }) => labelled.has(type)).map((info) => rowOf(info.type, [info]))
    const rest = types.filter(({ type }) => !labelled.has(type))
    return rest.length === 0 ? rows : [...rows, rowOf("", rest)]
  }
  const agesOf = ({ at, types }: Insight.Stats) =>
    Effect.gen(function* () {
      const ages = new Map<string, number>()
      for (const info of types) {
        const label = labelled.has(info.type) ? info.type : ""
        ages.set(label, Math.max(ages.get(label) ?? 0, yield* OldestDue.age(info, at.getTime())))
      }
      return [...ages].map(([type, millis]): Series => [{ type }, millis / 1000])
    })
  return Effect.gen(function* () {
    const stats = yield* Effect.orElseSucceed(Effect.timeout(Insight.stats, TIMEOUT), () => undefined)
    const up = stats !== undefined && (yield* ExchangeStatus).outage === null
    const schedules = stats && (yield* Effect.orElseSucceed(Effect.timeout(ScheduleMetrics.gauges, TIMEOUT), () => []))
    const rows = rowsOf(stats?.types ?? [])
    // An age that could not be read is left out: 0 would say that nothing waits.
    const ages = stats && (yield* Effect.orElseSucceed(Effect.timeout(agesOf(stats), AGES_TIMEOUT), () => []))
    const api = yield* ApiState
    const answered = [...api.answered].map(([code, count]): Series => [{ code }, count])
    return [
      family("store_up", "1 while this service can use its store.", [[{}, Number(up)]]),
      ...ofTypes(rows),
      family("oldest_due_job_age_seconds", "How long the oldest due job has waited to start, or 0.", ages ?? []),
      ofRunTimes((yield* RunTimes).byType),
      ...(schedules ?? []).map((gauge) => family(...gauge)),
      family("http_responses_total", "Answers given by this service.", answered),
      family("http_waiters", "Callers waiting, counted once for each job.", [[{}, yield* api.waiters.taken]]),
      family("http_streams", "Open event streams.", [[{}, yield* api.streams.taken]]),
    ].join("")
  })
}
