import * as Effect from "effect/Effect"
import { criteriaOf } from "../../services/jobs/Filter.js"
import type { JobInfo } from "../../services/jobs/JobInfo.js"
import type * as Jobs from "../../services/jobs/Jobs.js"
import { StoreConnection } from "../../services/store/Store.js"
import { nextTurn } from "../../services/values/Time.js"
import { Backend } from "./Backend.js"
import * as Csv from "./Csv.js"
import { relative } from "./Figures.js"
import { checkType, type Filter, filterOf } from "./FilterFlags.js"
import { note, print, Status } from "./Output.js"
import { brief, failure, stateCell, took } from "./Summaries.js"
import * as Terminal from "./Terminal.js"

interface Flags extends Filter {
  readonly json?: boolean
  readonly limit: number
  readonly all?: boolean
  readonly oldest?: boolean
  readonly order?: Jobs.ListOptions["order"]
  readonly csv?: boolean
  readonly cursor?: string
  readonly quiet?: boolean
}

/** Jobs read at a time: each may hold two megabytes. */
const PAGE = 200

const columns: ReadonlyArray<Terminal.Column> = [
  { title: "ID", right: true },
  { title: "TYPE", most: 32 },
  { title: "STATE" },
  { title: "KEY", most: 24 },
  { title: "ATTEMPT", right: true },
  { title: "ADDED", right: true },
  { title: "TOOK", right: true },
  { title: "ERROR OR PAYLOAD", most: 80 },
]

const rowOf = (job: JobInfo, now: number): ReadonlyArray<Terminal.Cell> => [
  job.id,
  job.type,
  stateCell(job),
  job.key ?? "",
  String(job.attempt),
  relative(job.createdAt.getTime(), now),
  took(job, now),
  job.error === null || job.state === "cancelled" ? brief(job.payload) : [failure(job.error), "red"],
]

/** Prints a page at a time, so `--all` takes no more memory than one page. */
export const ls = (flags: Flags) =>
  Effect.gen(function* () {
    const now = yield* (yield* StoreConnection).now
    const table = Terminal.table(columns)
    const most = flags.all ? Infinity : flags.limit
    // Resolved once, so that "12h" means the same on every page.
    const query = { ...(yield* criteriaOf(filterOf(flags))), order: flags.oldest ? "oldest" : flags.order } as const
    let cursor = flags.cursor
    let listed = 0
    do {
      const { jobs, next } = yield* (yield* Backend).list({ ...query, cursor, limit: Math.min(PAGE, most - listed) })
      if (flags.json) {
        const before = listed === 0 ? '{"jobs":[' : jobs.length > 0 ? "," : ""
        yield* print(before + Terminal.json(jobs).slice(1, -1))
      } else if (flags.csv) yield* print((listed === 0 ? Csv.heading : "") + jobs.map(Csv.row).join(""))
      else if (flags.quiet) yield* print(jobs.map(({ id }) => `${id}\n`).join(""))
      else if (jobs.length > 0) yield* print(table(jobs.map((job) => rowOf(job, now))))
      listed += jobs.length
      cursor = next ?? undefined
      yield* nextTurn
    } while (cursor !== undefined && listed < most)

    if (flags.json) yield* print(`],"next":${Terminal.json(cursor)}}\n`)
    else if (cursor !== undefined) yield* note(`There are more: add --all, or --cursor ${cursor} for the next page.`)
    if (listed > 0) return Status.ok
    yield* Effect.matchEffect(checkType(flags.type), {
      onFailure: ({ message }) => note(message),
      onSuccess: () => (flags.json || flags.quiet ? Effect.void : note("No job matches.")),
    })
    return Status.ok
  })
