import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import type { JobNotFound, StoreError } from "../Errors.js"
import { type Engine, part } from "../engine/Engine.js"
import * as Insight from "../insight/Insight.js"
import * as Jobs from "../jobs/Jobs.js"
import { isFinished, type JobRecord, stages } from "../store/Records.js"
import { JobReader } from "../store/Store.js"
import { within } from "../values/Time.js"
import type { Desk } from "./ApiState.js"
import * as Problems from "./Problems.js"

// Each stream looks at the store when its client has read the last look, so a slow client queues nothing.

const TICK = 250
const TICKS_PER_STATS = 4
/** A comment now and then keeps proxies from closing a quiet stream, and finds a client that has gone. */
const TICKS_PER_HEARTBEAT = 60
/** Jobs or log lines read in one look. */
const LOOK = 100
const MOST_WATCHED = 1000

/** JSON has no line breaks, so no job's text can forge an event. */
const event = (name: string, data: unknown, id?: number): string =>
  `event: ${name}\n${id === undefined ? "" : `id: ${id}\n`}data: ${JSON.stringify(data)}\n\n`

interface Look {
  readonly text: string
  readonly next: "rest" | "again" | "end"
}
type Looker = (tick: number) => Effect.Effect<Look, JobNotFound | StoreError, Engine>

const streamOf = (desk: Desk, look: Looker): Stream.Stream<string, never, Engine> =>
  Stream.suspend(() => {
    let tick = 0
    let next: Look["next"] = "again"
    const step = Effect.gen(function* () {
      if (next === "end" || (next === "rest" && (yield* within(desk.closing.await, TICK)))) return undefined
      const seen = yield* Effect.catchAll(look(tick++), (error) =>
        Effect.succeed<Look>({
          text: event("problem", Problems.from(error)),
          next: error._tag === "JobNotFound" ? "end" : "rest",
        }),
      )
      next = seen.next
      return seen.text || (tick % TICKS_PER_HEARTBEAT === 1 ? ":\n\n" : "")
    })
    return Stream.takeWhile(Stream.repeatEffect(step), (text) => text !== undefined)
  })

/** Reports jobs as they are added and as they finish. It samples: of a burst, only the newest are reported. */
const jobNews = (): Effect.Effect<string, StoreError, Engine> => {
  const watched = new Set<string>()
  let newest: number | undefined
  const report = ({ id, type, stage }: JobRecord): string => {
    if (isFinished(stages[stage])) watched.delete(id)
    else watched.add(id)
    for (const oldest of watched) if (watched.size > MOST_WATCHED) watched.delete(oldest)
    return event("job", { id, type, state: stages[stage] })
  }
  return Effect.gen(function* () {
    const store = yield* part(JobReader)
    const latest = Number((yield* store.list({ order: "newest", limit: 1 }))[0]?.id ?? 0)
    if (newest === undefined) {
      for (const state of ["queued", "running"] as const) {
        for (const { id } of yield* store.list({ state, order: "oldest", limit: LOOK })) watched.add(id)
      }
      newest = latest
    }
    const seen = newest
    const unfinished = new Set(watched.size > 0 ? yield* store.unfinished([...watched]) : [])
    const gone = [...watched].filter((id) => !unfinished.has(id))
    const ended = gone.length > 0 ? yield* store.get(gone.slice(-LOOK)) : []
    const recent =
      latest > seen ? yield* store.list({ order: "newest", limit: Math.min(LOOK, latest - seen + 10) }) : []
    const added = recent.filter(({ id }) => Number(id) > seen).reverse()
    newest = Math.max(seen, Number(added.at(-1)?.id ?? 0))
    for (const id of gone) watched.delete(id)
    return [...ended, ...added].map(report).join("")
  })
}

/** `stats` every second, and `job` for jobs that are added or finish. */
export const ofStore = (desk: Desk, only: "stats" | "jobs" | undefined): Stream.Stream<string, never, Engine> => {
  const news = only === "stats" ? Effect.succeed("") : jobNews()
  return streamOf(desk, (tick) =>
    Effect.gen(function* () {
      const stats = only !== "jobs" && tick % TICKS_PER_STATS === 0 ? event("stats", yield* desk.pulse.stats) : ""
      return { text: stats + (yield* news), next: "rest" }
    }),
  )
}

/** `log` for each line after `after`, `detail` on each change, and `end` when the job has finished. */
export const ofJob = (desk: Desk, id: string, after: number): Stream.Stream<string, never, Engine> => {
  let cursor = after
  let shown = ""
  return streamOf(desk, () =>
    Effect.gen(function* () {
      // In this order: the logs of a job that was already finished are whole.
      const detail = yield* Insight.detail(id)
      const lines = yield* Effect.catchTag(Jobs.logs(id, { after: cursor, limit: LOOK }), "InvalidOption", Effect.die)
      const current = event("detail", detail)
      const text = (current === shown ? "" : current) + lines.map((line) => event("log", line, line.sequence)).join("")
      shown = current
      cursor = lines.at(-1)?.sequence ?? cursor
      if (lines.length === LOOK) return { text, next: "again" }
      const { state } = detail.job
      return isFinished(state) ? { text: text + event("end", { id, state }), next: "end" } : { text, next: "rest" }
    }),
  )
}
