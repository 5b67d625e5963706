import * as Clock from "effect/Clock"
import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import type * as Scope from "effect/Scope"
import type { Refusal } from "../catalog/Admission.js"
import type { AnyJobType, JobType } from "../catalog/JobType.js"
import { type Busy, type InvalidOption, invalidOption, type StoreError } from "../Errors.js"
import { type Engine, part } from "../engine/Engine.js"
import type { WhenBusy } from "../Policy.js"
import { Settings } from "../Settings.js"
import { Scheduler } from "../schedules/Scheduler.js"
import * as Spec from "../schedules/Spec.js"
import * as Timing from "../schedules/Timing.js"
import type { ScheduleRecord } from "../store/Records.js"
import type { Added } from "../store/Store.js"
import { JobStore, ScheduleStore } from "../store/Store.js"
import * as Durations from "../values/Durations.js"
import * as Json from "../values/Json.js"
import { checked, integer, onlyKnown } from "../values/Options.js"
import { show, suggest } from "../values/Text.js"

export type { Missed, ScheduleOptions as Options } from "../schedules/Spec.js"
export type { TimingOptions } from "../schedules/Timing.js"

export class ScheduleNotFound extends Data.TaggedError("ScheduleNotFound")<{
  readonly schedule: string
  readonly message: string
}> {}

/** A schedule as read back. What is absent is `null`. */
export interface ScheduleInfo {
  readonly name: string
  readonly type: string
  readonly cron: string | null
  readonly timezone: string | null
  /** Such as `"10m"`. */
  readonly every: string | null
  readonly payload: unknown
  readonly missed: Spec.Missed
  readonly whenBusy: WhenBusy
  /** In the past while no process holds the schedule. */
  readonly nextAt: Date
  /** The last instant that added a job, and that job. */
  readonly lastAt: Date | null
  readonly lastJob: string | null
  /** Runs that `missed` or `whenBusy` left out, and the latest of them. */
  readonly skipped: number
  readonly lastSkippedAt: Date | null
}

/**
 * Adds a job of `type` at each instant, until the scope closes. Any number of processes may hold one schedule: each
 * instant fires once, and the version that was stored last holds for all. It stays in the store until it is removed.
 */
export const make = <Input>(
  type: JobType<unknown, unknown, unknown, Input>,
  options: Spec.ScheduleOptions<NoInfer<Input>>,
): Effect.Effect<void, Refusal | StoreError, Engine | Scope.Scope> =>
  Effect.gen(function* () {
    const plan = yield* Spec.plan(type, options, (yield* part(Settings)).limits)
    yield* (yield* part(Scheduler)).hold(plan)
  })

/** A schedule as a layer. */
export const layer = <Input>(
  type: JobType<unknown, unknown, unknown, Input>,
  options: Spec.ScheduleOptions<NoInfer<Input>>,
): Layer.Layer<never, Refusal | StoreError, Engine> => Layer.scopedDiscard(make(type, options))

/** Removes a schedule from the store, which stops it in every process, and says whether it was there. Its jobs stay. */
export const remove = (name: string): Effect.Effect<boolean, StoreError, Engine> =>
  Effect.gen(function* () {
    const store = yield* part(ScheduleStore)
    if (!(yield* store.schedules).some((record) => record.name === name)) return false
    yield* store.dropSchedule(name)
    yield* (yield* part(Scheduler)).forget(name)
    return true
  })

/**
 * @internal Holds all of `schedules`, as `make` does, and removes those that an earlier call with the same `source`
 * listed and this one does not. If any is refused, nothing is stored or removed.
 */
export const makeAll = (
  source: string,
  schedules: ReadonlyArray<{ readonly type: AnyJobType } & Spec.ScheduleOptions>,
): Effect.Effect<void, Refusal | StoreError, Engine | Scope.Scope> =>
  Effect.gen(function* () {
    const store = yield* part(ScheduleStore)
    const settings = yield* part(Settings)
    if (typeof source !== "string") return yield* invalidOption("source", "a name for this list", source)
    const plans = new Map<string, Spec.Plan>()
    for (const { type, ...options } of schedules) {
      const plan = yield* Spec.plan(type, options, settings.limits, source)
      if (plans.has(plan.name)) return yield* invalidOption("name", "a different name for each schedule", plan.name)
      plans.set(plan.name, plan)
    }
    for (const { name, spec } of yield* store.schedules) {
      if (!plans.has(name) && Spec.decode(spec).source === source) yield* remove(name)
    }
    const [first, ...rest] = plans.values()
    if (first === undefined) return
    const { hold } = yield* part(Scheduler)
    // Holding the first one reads all stored schedules. The rest are then stored concurrently, and share commits.
    yield* hold(first)
    yield* Effect.forEach(rest, hold, { concurrency: 100, discard: true })
  })

const dateOf = (time: number | null): Date | null => (time === null ? null : new Date(time))

/** @internal */
export const fromRecord = (record: ScheduleRecord): ScheduleInfo => {
  const { timing, missed, whenBusy, job } = Spec.decode(record.spec)
  return {
    name: record.name,
    type: record.type,
    ...("every" in timing
      ? { cron: null, timezone: null, every: Durations.format(timing.every) }
      : { ...timing, every: null }),
    payload: Json.decode(job.payload) ?? null,
    missed,
    whenBusy,
    nextAt: new Date(record.nextAt),
    lastAt: dateOf(record.lastAt),
    lastJob: record.lastJob,
    skipped: record.skipped,
    lastSkippedAt: dateOf(record.lastSkippedAt),
  }
}

/** Every schedule in the store, by name. */
export const list: Effect.Effect<ReadonlyArray<ScheduleInfo>, StoreError, Engine> = Effect.flatMap(
  part(ScheduleStore),
  (store) => Effect.map(store.schedules, (records) => records.map(fromRecord)),
)

/** Adds a run now, under the schedule's `whenBusy`, from any process. The next instant stays as it is. */
export const runNow = (
  name: string,
): Effect.Effect<Added, ScheduleNotFound | Busy | InvalidOption | StoreError, Engine> =>
  Effect.gen(function* () {
    const store = yield* part(ScheduleStore)
    const records = yield* store.schedules
    const record = records.find((record) => record.name === name)
    if (record !== undefined) return (yield* (yield* part(JobStore)).add([Spec.decode(record.spec).job]))[0] as Added
    const names = records.map((record) => record.name)
    const message = `There is no schedule ${show(name)}. ${suggest(String(name), names)}`
    return yield* new ScheduleNotFound({ schedule: name, message })
  })

export interface PreviewOptions extends Timing.TimingOptions {
  /** The schedule's name, which decides what `H` stands for in `cron`. */
  readonly name?: string | undefined
  /** Default: now. */
  readonly from?: Date | undefined
  /** Default 5. */
  readonly count?: number | undefined
}

/** The next instants at which such a schedule would fire. It needs no store. */
export const nextRuns = (options: PreviewOptions): Effect.Effect<ReadonlyArray<Date>, InvalidOption> =>
  Effect.flatMap(Clock.currentTimeMillis, (now) =>
    checked(() => {
      onlyKnown(options, ["cron", "timezone", "every", "name", "from", "count"])
      const { from = new Date(now), count = 5, name = "preview" } = options
      if (!(from instanceof Date && from.getTime() >= 0 && from.getUTCFullYear() < 10_000)) {
        throw invalidOption("from", "a Date from 1970 to 9999", from)
      }
      const next = Timing.nextOf(Timing.resolve(options), Spec.checkName(name))
      return Timing.take(next, from.getTime(), integer("count", count, 1, 1000))
    }),
  )
