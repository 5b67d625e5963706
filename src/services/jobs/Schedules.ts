import * as Clock from "effect/Clock"
import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import type * as Scope from "effect/Scope"
import type { Refusal } from "../catalog/Admission.js"
import { Catalog } from "../catalog/Catalog.js"
import type { AnyJobType, JobType } from "../catalog/JobType.js"
import { type Busy, type InvalidOption, invalidOption, type StoreError, type UnknownType } from "../Errors.js"
import { type Engine, part } from "../engine/Engine.js"
import { Settings } from "../Settings.js"
import { Scheduler } from "../schedules/Scheduler.js"
import * as Spec from "../schedules/Spec.js"
import * as Storing from "../schedules/Storing.js"
import * as Timing from "../schedules/Timing.js"
import { PAGE_BYTES } from "../store/Paging.js"
import type { ScheduleRecord } from "../store/Records.js"
import { eachSchedulePage } from "../store/SchedulePaging.js"
import type { Added } from "../store/Store.js"
import { ScheduleStore, type ScheduleStoreService, StoreConnection } from "../store/Store.js"
import { checked, integer, onlyKnown } from "../values/Options.js"
import { show, suggest } from "../values/Text.js"
import { all, fromRecord, type ScheduleInfo } from "./ScheduleList.js"

export type { Missed, ScheduleOptions as Options } from "../schedules/Spec.js"
export type { TimingOptions } from "../schedules/Timing.js"
export {
  page,
  type ScheduleInfo,
  type ScheduleListOptions as ListOptions,
  type SchedulePage as Page,
} from "./ScheduleList.js"

export class ScheduleNotFound extends Data.TaggedError("ScheduleNotFound")<{
  readonly schedule: string
  readonly message: string
}> {}

/** Stores a detached schedule, and answers with it. */
const detach = (plan: Spec.Plan): Effect.Effect<ScheduleInfo, StoreError, Engine> =>
  Effect.gen(function* () {
    const now = yield* (yield* part(StoreConnection)).now
    const record = yield* Storing.put(yield* part(ScheduleStore), plan, now)
    ;(yield* part(Scheduler)).changed(plan.name, record)
    return fromRecord(record)
  })

/**
 * Adds a job of `type` at each instant, until the scope closes. Any number of processes may hold one schedule: each
 * instant fires once, and the version that was stored last holds for all. It stays in the store until it is removed.
 * A `detached` one takes nothing from the scope: any process that works its type fires it.
 */
export const make = <Input>(
  type: JobType<unknown, unknown, unknown, Input>,
  options: Spec.ScheduleOptions<NoInfer<Input>>,
): Effect.Effect<void, Refusal | StoreError, Engine | Scope.Scope> =>
  Effect.gen(function* () {
    const plan = yield* Spec.plan(type, options, (yield* part(Settings)).limits)
    yield* plan.detached ? detach(plan) : (yield* part(Scheduler)).hold(plan)
  })

/** @internal Stores a detached schedule of a declared type. The payload is in its JSON form. */
export const detachByName = (
  type: string,
  { key, ...options }: Spec.ScheduleOptions & { readonly key?: string | undefined },
): Effect.Effect<ScheduleInfo, Refusal | UnknownType | StoreError, Engine> =>
  Effect.gen(function* () {
    const entry = { signature: yield* (yield* part(Catalog)).find(type), json: true, key }
    const { limits } = yield* part(Settings)
    return yield* detach(yield* Spec.planFor(() => entry, { ...options, detached: true }, limits))
  })

/** A schedule as a layer. */
export const layer = <Input>(
  type: JobType<unknown, unknown, unknown, Input>,
  options: Spec.ScheduleOptions<NoInfer<Input>>,
): Layer.Layer<never, Refusal | StoreError, Engine> => Layer.scopedDiscard(make(type, options))

/** Removes a schedule from the store, which stops it in every process, and says whether it was there. Its jobs stay. */
export const remove = (name: string): Effect.Effect<boolean, StoreError, Engine> =>
  Effect.gen(function* () {
    if (!Spec.isName(name)) return false
    const removed = yield* (yield* part(ScheduleStore)).dropSchedule(name)
    ;(yield* part(Scheduler)).changed(name, null)
    return removed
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
    const isDropped = ({ name, spec }: ScheduleRecord): boolean =>
      !plans.has(name) && Spec.decode(spec).source === source
    yield* eachSchedulePage(store, { held: true }, (records) =>
      Effect.forEach(records.filter(isDropped), ({ name }) => remove(name)),
    )
    // They are stored concurrently, and so share commits.
    yield* Effect.forEach(plans.values(), (yield* part(Scheduler)).hold, { concurrency: 100, discard: true })
  })

/** Every schedule in the store, by name. Where there may be many, use `page`. */
export const list: Effect.Effect<ReadonlyArray<ScheduleInfo>, StoreError, Engine> = all(false)

/** The names among which to look for a typing mistake. */
const SUGGESTED = { limit: 1000, bytes: PAGE_BYTES }

/** What `ask` answers for a schedule that exists. */
const orNotFound = <A, E>(
  name: string,
  ask: (store: ScheduleStoreService) => Effect.Effect<A | null | undefined, E>,
): Effect.Effect<A, E | ScheduleNotFound | StoreError, Engine> =>
  Effect.gen(function* () {
    const store = yield* part(ScheduleStore)
    const answer = Spec.isName(name) ? yield* ask(store) : null
    if (answer !== null && answer !== undefined) return answer
    const names = (yield* store.listSchedules({ ...SUGGESTED, held: true })).schedules.map((record) => record.name)
    const hint = names.length === 0 ? "" : ` ${suggest(String(name), names)}`
    return yield* new ScheduleNotFound({ schedule: name, message: `There is no schedule ${show(name)}.${hint}` })
  })

const recordOf = (name: string): Effect.Effect<ScheduleRecord, ScheduleNotFound | StoreError, Engine> =>
  orNotFound(name, (store) => Effect.map(store.getSchedules([name]), ([record]) => record))

export const get = (name: string): Effect.Effect<ScheduleInfo, ScheduleNotFound | StoreError, Engine> =>
  Effect.map(recordOf(name), fromRecord)

const setPaused = (name: string, paused: boolean): Effect.Effect<ScheduleInfo, ScheduleNotFound | StoreError, Engine> =>
  Effect.gen(function* () {
    const record = yield* orNotFound(name, (store) => store.setSchedulePaused(name, paused))
    ;(yield* part(Scheduler)).changed(name, record)
    return fromRecord(record)
  })

/** No process fires the schedule until it is resumed, also if it is stored again. Its jobs go on. */
export const pause = (name: string): Effect.Effect<ScheduleInfo, ScheduleNotFound | StoreError, Engine> =>
  setPaused(name, true)

/** Ends a pause. The schedule's `missed` says what becomes of the runs that fell due in it. */
export const resume = (name: string): Effect.Effect<ScheduleInfo, ScheduleNotFound | StoreError, Engine> =>
  setPaused(name, false)

/** Adds a run now, under the schedule's `whenBusy`, from any process, paused or not. The next instant stays as it is. */
export const runNow = (
  name: string,
): Effect.Effect<Added, ScheduleNotFound | Busy | InvalidOption | StoreError, Engine> =>
  Effect.flatMap(recordOf(name), (record) => {
    const spec = Spec.decode(record.spec)
    return orNotFound(name, (store) =>
      store.runSchedule({ name, job: spec.job, replacing: Spec.replacesLastRun(spec) }),
    )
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
