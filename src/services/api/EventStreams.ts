import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import type { JobNotFound, StoreError } from "../Errors.js"
import * as Insight from "../insight/Insight.js"
import { isFinished, stages } from "../store/Records.js"
import type { JobReader, StepStore, StoreConnection } from "../store/Store.js"
import { within } from "../values/Time.js"
import { ApiState } from "./ApiState.js"
import * as Problems from "./Problems.js"
import { StoreFeed } from "./StoreFeed.js"
import type { Grant } from "./Tokens.js"
import * as Turns from "./Turns.js"
import * as Visible from "./Visible.js"

// A stream reads the store only when its client has taken what came before, so a slow client queues nothing.

const TICK = 250
/** After its first read, a stream takes what another has read this many milliseconds ago. */
const SHARED_FOR = TICK / 2
const TICKS_PER_STATS = 4
/** A comment now and then keeps proxies from closing a quiet stream, and finds a client that has gone. */
const TICKS_PER_HEARTBEAT = 60
/** The most that one read reports. */
const MOST = { lines: 500, bytes: 2 ** 18 }
/** How much payload a stream may read for each tick while its job seems unchanged. */
const BYTES_PER_TICK = 2 ** 16
/** The same for steps, all of which are looked at to find the current ones. */
const STEPS_PER_TICK = 500

/** JSON has no line breaks, so no job's text can forge an event. */
const event = (name: string, data: unknown, id?: number): string =>
  `event: ${name}\n${id === undefined ? "" : `id: ${id}\n`}data: ${JSON.stringify(data)}\n\n`

interface Chunk {
  readonly text: string
  /** When to read again. */
  readonly next: "later" | "now" | "never"
}

export type Needs = ApiState | JobReader | StepStore | StoreConnection | StoreFeed | Turns.Turns
type Events = Stream.Stream<string, never, Needs>

const streamOf = (read: (tick: number) => Effect.Effect<Chunk, JobNotFound | StoreError, Needs>): Events => {
  let tick = 0
  let next: Chunk["next"] = "now"
  const step = Effect.gen(function* () {
    const { closing } = yield* ApiState
    if (next === "never" || (next === "later" && (yield* within(closing.await, TICK)))) return undefined
    if (next === "later") tick++
    yield* Turns.take
    const chunk = yield* Effect.catchAll(read(tick), (error) =>
      Effect.succeed<Chunk>({
        text: event("problem", Problems.from(error)),
        next: error._tag === "JobNotFound" ? "never" : "later",
      }),
    )
    next = chunk.next
    return chunk.text || (tick % TICKS_PER_HEARTBEAT === 0 ? ":\n\n" : "")
  })
  return Stream.takeWhile(Stream.repeatEffect(step), (text) => text !== undefined)
}

/** `stats` every second, and `job` for jobs that are added or finish. */
export const ofStore = (grant: Grant, only: "stats" | "jobs" | undefined): Events => {
  /** The sequence of the last change that this stream has passed. It begins with the present. */
  let passed: number | undefined
  const jobEvents = Effect.gen(function* () {
    const changes = yield* (yield* StoreFeed).changes(passed === undefined ? 0 : SHARED_FOR)
    const unseen = changes.filter(({ sequence }) => sequence > (passed ?? Infinity))
    passed = changes.at(-1)?.sequence ?? 0
    return Visible.only(grant, unseen)
      .map(({ id, type, state }) => event("job", { id, type, state }))
      .join("")
  })
  return streamOf((tick) =>
    Effect.gen(function* () {
      const stats = (yield* StoreFeed).stats(tick === 0 ? 0 : SHARED_FOR)
      const figures =
        only !== "jobs" && tick % TICKS_PER_STATS === 0 ? event("stats", Visible.stats(grant, yield* stats)) : ""
      return { text: figures + (only === "stats" ? "" : yield* jobEvents), next: "later" }
    }),
  )
}

/** `log` for each line after `after`, `detail` on each change, and `end` when the job has finished. */
export const ofJob = (id: string, after: number): Events => {
  let cursor = after
  let last = { summary: "", detail: "", tick: 0, steps: 0 }
  return streamOf((tick) =>
    Effect.gen(function* () {
      // The state is read before the logs, so the logs of a finished job are whole.
      const job = yield* Insight.summary(id)
      const summary = JSON.stringify(job)
      const lines = yield* Insight.logs(id, cursor, MOST.lines, MOST.bytes)
      let text = lines.map((line) => event("log", line, line.sequence)).join("")
      // Its children, and why it waits, can change while its summary does not.
      if (
        summary !== last.summary ||
        tick - last.tick > job.payloadBytes / BYTES_PER_TICK + last.steps / STEPS_PER_TICK
      ) {
        const whole = yield* Insight.detail(id)
        const detail = JSON.stringify({ ...whole, job: { ...whole.job, payload: null, result: null } })
        if (detail !== last.detail) text = event("detail", whole) + text
        last = { summary, detail, tick, steps: whole.steps.total }
      }
      cursor = lines.at(-1)?.sequence ?? cursor
      const state = stages[job.stage]
      const isBehind = lines.length === MOST.lines || text.length > MOST.bytes / 8
      if (isBehind || (lines.length > 0 && isFinished(state))) return { text, next: "now" }
      return isFinished(state) ? { text: text + event("end", { id, state }), next: "never" } : { text, next: "later" }
    }),
  )
}
