// Detached schedules stay in the store, so a process pays nothing for their number. One poller asks when the first of
// each type is due, and claims the due ones a batch at a time. A claim only spares other processes the same work: the
// store's cursor is what makes an instant fire once.

import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Schedule from "effect/Schedule"
import type * as Scope from "effect/Scope"
import type { StoreError } from "../Errors.js"
import * as Poller from "../polling/Poller.js"
import { PAGE_BYTES } from "../store/Paging.js"
import type { ScheduleRecord } from "../store/Records.js"
import { isInProcess, type ScheduleAdvance, ScheduleStore, StoreConnection } from "../store/Store.js"
import { messageOf, show } from "../values/Text.js"
import { monotonic, nextTurn } from "../values/Time.js"
import * as Due from "./Due.js"
import type { DetachedFirer } from "./Scheduler.js"
import * as Spec from "./Spec.js"
import * as Timing from "./Timing.js"

/** Schedules in one claim, and about the most runs in one write. */
const BATCH = 250
/** How long the schedules of a process that died while firing them wait for another. */
const LEASE = 3000
/** The wait after a failure, and when others have claimed what was due. */
const PAUSE = { failed: 1000, outrun: 20 }
/** How long closing lets a claimed batch go on. */
const GRACE = 1000
/** The longest sleep on a store in memory, and so how long a step of the clock can go unnoticed. */
const LONGEST_SLEEP = 3_600_000

/**
 * The longest time between looks at a shared store. It hints at work when a schedule is stored or resumed, so only a
 * lost hint waits for `quiet`. A look each second took half a percent of a core.
 */
const LOOK_AFTER = { hint: 1000, quiet: 10_000 }

/** Splits a batch whose schedules have many missed runs, or large payloads, into writes of a bounded size. */
function* inWrites(advances: ReadonlyArray<ScheduleAdvance>): Generator<ReadonlyArray<ScheduleAdvance>> {
  let [from, runs, bytes] = [0, 0, 0]
  for (const [index, advance] of advances.entries()) {
    runs += advance.runs.length
    bytes += advance.runs.length * advance.spec.length
    if (runs < BATCH && bytes < PAGE_BYTES && index < advances.length - 1) continue
    yield advances.slice(from, index + 1)
    ;[from, runs, bytes] = [index + 1, 0, 0]
  }
}

export const start: Effect.Effect<DetachedFirer, never, StoreConnection | ScheduleStore | Scope.Scope> = Effect.gen(
  function* () {
    const connection = yield* StoreConnection
    const store = yield* ScheduleStore
    /** The types that this process works, each with its number of workers. */
    const served = new Map<string, number>()
    /** The last warning, which is not repeated. */
    let warning: string | undefined
    /** Set when a type or a schedule was added since the last look at what is due. */
    let added = false
    let hinted = false
    const inProcess = isInProcess(connection)
    const elapsed = yield* monotonic
    let lookedAt = 0

    const warn = (message: string): Effect.Effect<void> => {
      if (message === warning) return Effect.void
      warning = message
      return Effect.logWarning(message)
    }

    /** One that cannot be worked out here, as with a zone that this machine lacks, stays claimed and holds up no other. */
    const stepsOf = (records: ReadonlyArray<ScheduleRecord>, now: number) => {
      const nextOf = Timing.cachedNextOf()
      return Effect.partition(records, (record) =>
        Effect.try({
          try: () => {
            const spec = Spec.decode(record.spec)
            return Due.step(record, spec, nextOf(spec.timing, record.name), { now, heldSince: -Infinity })
          },
          catch: (error) => `Schedule ${show(record.name)} could not fire and will try again: ${messageOf(error)}`,
        }),
      )
    }

    /** Answers how many schedules it claimed. */
    const fireBatch = (type: string): Effect.Effect<number, StoreError> =>
      Effect.gen(function* () {
        const records = yield* store.claimSchedules({ type, limit: BATCH, bytes: PAGE_BYTES, lease: LEASE })
        const [[fault], advances] = yield* stepsOf(records, yield* connection.now)
        if (fault !== undefined) yield* warn(fault)
        for (const some of inWrites(advances)) {
          yield* store.advanceSchedules(some)
          yield* nextTurn
        }
        return records.length
      })

    /** Fires a batch of each type that is due, and answers with the milliseconds until it should look again. */
    const fireDue: Effect.Effect<number, StoreError> = Effect.gen(function* () {
      added = hinted = false
      const types = (yield* store.dueTypes).filter(({ type }) => served.has(type))
      if (types.length === 0) return Infinity
      const now = yield* connection.now
      const due = types.filter(({ dueAt }) => dueAt <= now)
      if (due.length === 0) return types.reduce((wait, { dueAt }) => Math.min(wait, dueAt - now), LONGEST_SLEEP)
      const claimed = yield* Effect.forEach(due, ({ type }) => fireBatch(type))
      return claimed.some((count) => count > 0) ? 0 : PAUSE.outrun
    })

    // An outage is reported by the exchange.
    const tick = Effect.catchAllCause(fireDue, (cause) => {
      const isOutage = Cause.isFailType(cause) && cause.error.reason === "unavailable"
      const message = `Detached schedules could not fire and will try again: ${messageOf(Cause.squash(cause))}`
      return Effect.as(isOutage ? Effect.logDebug(message) : warn(message), PAUSE.failed)
    })
    const timedTick = Effect.tap(tick, () => {
      lookedAt = elapsed()
    })
    const every = Schedule.addDelay(Schedule.identity<number>(), (wait = Infinity) => {
      const longest = inProcess ? Infinity : LOOK_AFTER[hinted ? "hint" : "quiet"]
      return added ? 0 : Math.max(0, lookedAt + Math.min(wait, longest) - elapsed())
    })
    const grace = inProcess ? 0 : GRACE
    const poller = yield* Effect.orDie(Poller.start(timedTick, { every, immediate: false, grace }))
    const lookNow = (): void => {
      added = true
      poller.unsafeRestartWait()
    }

    if (!inProcess) {
      yield* connection.subscribe(({ kind }) => {
        if (kind !== "work" || hinted) return
        hinted = true
        poller.unsafeRestartWait()
      })
    }

    const count = (type: string, change: number): void => {
      const workers = (served.get(type) ?? 0) + change
      if (workers > 0) served.set(type, workers)
      else served.delete(type)
    }

    return {
      serve: (type) =>
        Effect.acquireRelease(
          Effect.sync(() => {
            count(type, 1)
            lookNow()
          }),
          () => Effect.sync(() => count(type, -1)),
        ),
      changed: (_, record) => {
        if (record?.detached && served.has(record.type)) lookNow()
      },
    }
  },
)
