import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { InvalidOption, type StoreError } from "../Errors.js"
import { Heap, type HeapItem } from "../slots/Heap.js"
import type { ScheduleRecord } from "../store/Records.js"
import { isInProcess, ScheduleStore, StoreConnection } from "../store/Store.js"
import { messageOf, show } from "../values/Text.js"
import { nextTurn, within } from "../values/Time.js"
import type { Next } from "./Cron.js"
import * as Due from "./Due.js"
import * as Spec from "./Spec.js"
import * as Timing from "./Timing.js"

/**
 * One fiber and one timer fire all the schedules that a process holds. There is no leader: every holder tries to move
 * the stored cursor, and the store lets one of them.
 */
export interface Scheduler {
  /** Stores the schedule, and fires it until the scope closes or it is removed. */
  readonly hold: (plan: Spec.Plan) => Effect.Effect<void, InvalidOption | StoreError, Scope.Scope>
  /** Stops firing a schedule that this process has removed from the store. */
  readonly forget: (name: string) => void
}

interface Entry extends HeapItem {
  /** As this process declared it. `record` may hold a later version from another. */
  plan: Spec.Plan
  record: ScheduleRecord
  readonly heldSince: number
  holders: number
  dueAt: number
}

/** Schedules advanced side by side, which lets them share a commit. */
const AT_ONCE = 32
/** The longest sleep, and so how long a step of the store's clock can go unnoticed. */
const LONGEST_SLEEP = { shared: 5000, alone: 3_600_000 }
/** How often to look for what other processes changed. A schedule that falls due finds out at once. */
const REFRESH = 30_000
const RETRY = 1000

const sameTiming = (a: Spec.Spec, b: Spec.Spec): boolean => JSON.stringify(a.timing) === JSON.stringify(b.timing)

/**
 * A new payload or policy loses no missed run, and a new timing no instant of the last second that the old cursor had
 * reached. `known` may be out of date: `Due.step` fires nothing twice.
 */
const cursorFor = ({ spec, next }: Spec.Plan, known: ScheduleRecord | undefined, now: number): number => {
  if (known === undefined) return next(now)
  if (sameTiming(Spec.decode(known.spec), spec)) return known.nextAt
  const recent = next(now - Due.SLACK)
  return recent >= known.nextAt && recent <= now ? recent : next(now)
}

const nameTaken = (name: string): InvalidOption =>
  new InvalidOption({
    option: "name",
    message: `A different schedule named ${show(name)} is running. Give each schedule of a type its own "name", or give this "name" to replace it.`,
  })

export const make: Effect.Effect<Scheduler, never, StoreConnection | ScheduleStore | Scope.Scope> = Effect.gen(
  function* () {
    const connection = yield* StoreConnection
    const store = yield* ScheduleStore
    const shared = !isInProcess(connection)
    const changed = yield* Effect.makeLatch()
    const entries = new Map<string, Entry>()
    const heap = new Heap<Entry>((a, b) => a.dueAt < b.dueAt)
    let stored = new Map<string, ScheduleRecord>()
    let readAt = -Infinity
    let failing = false

    const place = (entry: Entry, dueAt: number): void => {
      heap.remove(entry)
      entry.dueAt = dueAt
      if (entries.get(entry.plan.name) === entry) heap.push(entry)
    }

    const follow = (entry: Entry, record: ScheduleRecord): void => {
      entry.record = record
      // An instant that has only just passed is left to whoever held the schedule then.
      place(entry, record.nextAt + (shared && record.nextAt <= entry.heldSince ? Due.SLACK : 0))
    }

    const drop = (entry: Entry | undefined): void => {
      if (entry === undefined || entries.get(entry.plan.name) !== entry) return
      heap.remove(entry)
      entries.delete(entry.plan.name)
    }

    /** Takes in the store's answer, unless the entry has had a newer one since it held `asked`. */
    const learn = (entry: Entry, asked: ScheduleRecord, answer: ScheduleRecord | null): Effect.Effect<void> => {
      if (entry.record !== asked || entries.get(asked.name) !== entry) return Effect.void
      if (answer !== null) return Effect.sync(() => follow(entry, answer))
      drop(entry)
      return Effect.logWarning(
        `Schedule ${show(asked.name)} has stopped: another process removed it from the store, or a failover or a restore lost it`,
      )
    }

    const refresh = (now: number): Effect.Effect<void, StoreError> =>
      Effect.gen(function* () {
        if (Math.abs(now - readAt) < REFRESH) return
        const asked = [...entries.values()].map((entry) => [entry, entry.record] as const)
        stored = new Map((yield* store.schedules).map((record) => [record.name, record]))
        readAt = now
        for (const [entry, record] of asked) yield* learn(entry, record, stored.get(record.name) ?? null)
      })

    const advance = (entry: Entry, now: number): Effect.Effect<void, StoreError> =>
      Effect.gen(function* () {
        const { record, plan, heldSince } = entry
        if (entries.get(record.name) !== entry) return
        const spec = Spec.decode(record.spec)
        const next: Next = sameTiming(spec, plan.spec) ? plan.next : Timing.nextOf(spec.timing, record.name)
        yield* learn(entry, record, yield* store.advanceSchedule(Due.step(record, spec, next, { now, heldSince })))
      })

    const complain = (cause: Cause.Cause<StoreError>): Effect.Effect<void> => {
      if (failing) return Effect.void
      failing = true
      return Effect.logWarning(`A schedule could not fire and will try again: ${messageOf(Cause.squash(cause))}`)
    }

    /** Fires some of what is due, and answers with how long to sleep. */
    const fire = Effect.gen(function* () {
      const now = yield* connection.now
      if (shared) yield* refresh(now)
      const due: Array<Entry> = []
      while (due.length < AT_ONCE && (heap.peek()?.dueAt ?? Infinity) <= now) {
        const entry = heap.peek() as Entry
        // Where it stays if its advance fails, so that it holds up no other.
        place(entry, now + RETRY)
        due.push(entry)
      }
      if (due.length === 0) return (heap.peek()?.dueAt ?? Infinity) - now
      const exits = yield* Effect.forEach(due, (entry) => Effect.exit(advance(entry, now)), { concurrency: AT_ONCE })
      const failure = exits.find((exit) => exit._tag === "Failure")
      if (failure === undefined) failing = false
      else yield* complain(failure.cause)
      return 0
    })

    const turn = Effect.gen(function* () {
      changed.unsafeClose()
      const wait = yield* Effect.catchAllCause(fire, (cause) => Effect.as(complain(cause), RETRY))
      if (wait > 0) yield* within(changed.await, Math.min(wait, LONGEST_SLEEP[shared ? "shared" : "alone"]))
      else if (shared || (heap.peek()?.dueAt ?? Infinity) <= (yield* Effect.orDie(connection.now))) yield* nextTurn
    })
    yield* Effect.forkScoped(Effect.interruptible(Effect.forever(turn)))

    const put = (plan: Spec.Plan): Effect.Effect<Entry, InvalidOption | StoreError> =>
      Effect.gen(function* () {
        const { name, spec } = plan
        const text = Spec.encode(spec)
        const rival = entries.get(name)?.plan
        if (rival !== undefined && !plan.named && Spec.encode(rival.spec) !== text) return yield* nameTaken(name)
        const now = yield* connection.now
        yield* refresh(now)
        const nextAt = cursorFor(plan, entries.get(name)?.record ?? stored.get(name), now)
        const record = yield* store.putSchedule({ name, type: spec.job.type, spec: text, nextAt })
        const entry = entries.get(name) ?? { plan, record, heldSince: now, holders: 0, dueAt: 0, heapIndex: -1 }
        entries.set(name, entry)
        entry.plan = plan
        entry.holders++
        follow(entry, record)
        const first = heap.peek() as Entry
        if (first === entry || first.dueAt <= now) changed.unsafeOpen()
        return entry
      })

    const release = (entry: Entry): void => {
      if (--entry.holders > 0 || entries.get(entry.plan.name) !== entry) return
      drop(entry)
      readAt = -Infinity
    }

    return {
      hold: (plan) => Effect.asVoid(Effect.acquireRelease(put(plan), (entry) => Effect.sync(() => release(entry)))),
      forget: (name) => {
        drop(entries.get(name))
        stored.delete(name)
      },
    }
  },
)
