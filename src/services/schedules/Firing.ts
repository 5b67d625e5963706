// One poller fires all the schedules that a process holds. There is no leader: every holder tries to move the stored
// cursor, and the store lets one of them.

import { chunksOf } from "effect/Array"
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Schedule from "effect/Schedule"
import type * as Scope from "effect/Scope"
import { InvalidOption, type StoreError } from "../Errors.js"
import * as Poller from "../polling/Poller.js"
import * as Outages from "../store/Outages.js"
import type { ScheduleRecord } from "../store/Records.js"
import { isInProcess, ScheduleStore, StoreConnection } from "../store/Store.js"
import { stepper } from "../values/Stepper.js"
import { messageOf, show } from "../values/Text.js"
import { nextTurn } from "../values/Time.js"
import * as Due from "./Due.js"
import { type HeldSchedule, HeldSchedules, nextOf } from "./HeldSchedules.js"
import type { HeldFirer } from "./Scheduler.js"
import * as Spec from "./Spec.js"
import * as Storing from "./Storing.js"

/** Schedules that are advanced concurrently, which lets them share a commit. */
const BATCH = 32
const READ_BATCH = 250
/** The longest sleep, and so how long a step of the store's clock can go unnoticed. */
const LONGEST_SLEEP = { shared: 5000, inProcess: 3_600_000 }
/** How often to look for what other processes changed. A schedule that falls due finds out at once. */
const REFRESH_TIME = 30_000
/** The wait after a failure that is not an outage. */
const RETRY_TIME = 1000

const nameTaken = (name: string): InvalidOption =>
  new InvalidOption({
    option: "name",
    message: `A different schedule named ${show(name)} is running. Give each schedule of a type its own "name", or give this "name" to replace it.`,
  })

export const start: Effect.Effect<HeldFirer, never, StoreConnection | ScheduleStore | Scope.Scope> = Effect.gen(
  function* () {
    const connection = yield* StoreConnection
    const store = yield* ScheduleStore
    const shared = !isInProcess(connection)
    const longestSleep = LONGEST_SLEEP[shared ? "shared" : "inProcess"]
    const held = new HeldSchedules(shared)
    let readAt = -Infinity
    let warned = false
    /** Set when a schedule was added since the last look at what is due. */
    let added = false

    /** Applies the store's answer, unless a newer record has replaced `asked` while the answer was on its way. */
    const apply = (schedule: HeldSchedule, asked: ScheduleRecord, answer: ScheduleRecord | null, now: number) =>
      Effect.suspend(() => {
        if (schedule.record !== asked || !held.has(schedule)) return Effect.void
        if (answer !== null) return Effect.sync(() => held.update(schedule, answer, now))
        held.remove(schedule)
        return Effect.logWarning(
          `Schedule ${show(asked.name)} has stopped: another process removed it from the store, or a failover or a restore lost it`,
        )
      })

    const reread = (schedules: ReadonlyArray<HeldSchedule>, now: number): Effect.Effect<void, StoreError> =>
      Effect.gen(function* () {
        const asked = schedules.map((schedule) => [schedule, schedule.record] as const)
        const records = yield* store.getSchedules(asked.map(([, { name }]) => name))
        const stored = new Map(records.map((record) => [record.name, record]))
        for (const [schedule, record] of asked) yield* apply(schedule, record, stored.get(record.name) ?? null, now)
      })

    const refresh = (now: number): Effect.Effect<void, StoreError> =>
      Effect.gen(function* () {
        if (Math.abs(now - readAt) < REFRESH_TIME) return
        for (const some of chunksOf(held.all(), READ_BATCH)) yield* reread(some, now)
        readAt = now
      })

    const advance = (schedule: HeldSchedule, now: number): Effect.Effect<void, StoreError> =>
      Effect.gen(function* () {
        if (!held.has(schedule)) return
        const { record, heldSince } = schedule
        const spec = Spec.decode(record.spec)
        const step = Due.step(record, spec, nextOf(schedule, spec.timing), { now, heldSince })
        yield* apply(schedule, record, yield* store.advanceSchedule(step), now)
      })

    const warnOnce = (cause: Cause.Cause<StoreError>): Effect.Effect<void> => {
      if (warned) return Effect.void
      warned = true
      return Effect.logWarning(`A schedule could not fire and will try again: ${messageOf(Cause.squash(cause))}`)
    }

    /** A schedule that fails backs off by itself, so that it holds up no other. Answers whether it succeeded. */
    const tryAdvance = (schedule: HeldSchedule, now: number): Effect.Effect<boolean> =>
      Effect.gen(function* () {
        const exit = yield* Effect.exit(advance(schedule, now))
        if (exit._tag === "Success") {
          schedule.backoff = undefined
          return true
        }
        schedule.backoff ??= stepper(Outages.schedule())
        held.setDueAt(schedule, now + ((yield* schedule.backoff(undefined)) ?? RETRY_TIME))
        yield* warnOnce(exit.cause)
        return false
      })

    /** Fires everything that is due, and answers with the milliseconds until more is. */
    const fireDue: Effect.Effect<number, StoreError> = Effect.gen(function* () {
      for (;;) {
        added = false
        const now = yield* connection.now
        if (shared) yield* refresh(now)
        const due = held.takeDue(now, BATCH)
        if (due.length === 0) return held.firstDueAt - now
        const paused = due.filter(({ record }) => record.paused)
        const active = due.filter(({ record }) => !record.paused)
        for (const schedule of paused) held.update(schedule, schedule.record, now)
        const succeeded = yield* Effect.forEach(active, (one) => tryAdvance(one, now), { concurrency: BATCH })
        if (succeeded.every(Boolean)) warned = false
        if (paused.length > 0) yield* reread(paused, now)
        if (shared || held.firstDueAt <= now) yield* nextTurn
      }
    })

    const tick = Outages.rideOut(Effect.tapErrorCause(fireDue, warnOnce)).pipe(
      Effect.catchAllCause(() => Effect.succeed(RETRY_TIME)),
    )
    const every = Schedule.addDelay(Schedule.identity<number>(), (wait = Infinity) =>
      added ? 0 : Math.min(wait, longestSleep),
    )
    const poller = yield* Effect.orDie(Poller.start(tick, { every, immediate: false, grace: 0 }))

    const wakeFor = (schedule: HeldSchedule, now: number): void => {
      if (held.firstDueAt !== schedule.dueAt && held.firstDueAt > now) return
      added = true
      poller.unsafeRestartWait()
    }

    const put = (plan: Spec.Plan): Effect.Effect<HeldSchedule, InvalidOption | StoreError> =>
      Effect.gen(function* () {
        const { name, spec, next } = plan
        const text = Spec.encode(spec)
        if (!plan.named && (held.get(name)?.declared ?? text) !== text) return yield* nameTaken(name)
        const now = yield* connection.now
        const schedule = held.retain(yield* Storing.put(store, plan, now), now)
        schedule.declared = text
        schedule.parsed = { timing: spec.timing, next }
        wakeFor(schedule, now)
        return schedule
      })

    const release = (schedule: HeldSchedule): Effect.Effect<void> =>
      Effect.sync(() => {
        if (--schedule.holders === 0) held.remove(schedule)
      })

    return {
      hold: (plan) => Effect.asVoid(Effect.acquireRelease(put(plan), release)),
      changed: (name, record) => {
        const schedule = held.get(name)
        if (schedule === undefined || record === null) return held.remove(schedule)
        held.update(schedule, record, -Infinity)
        wakeFor(schedule, -Infinity)
      },
    }
  },
)
