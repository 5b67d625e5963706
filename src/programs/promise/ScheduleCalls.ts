import * as Effect from "effect/Effect"
import type { JobType } from "../../services/catalog/JobType.js"
import * as Schedules from "../../services/jobs/Schedules.js"
import type { Added } from "../../services/store/Store.js"
import { asyncDispose } from "./Dispose.js"
import type { Handle } from "./Handle.js"

/** A schedule that this process holds. */
export interface Schedule extends AsyncDisposable {
  readonly name: string
  /** This process fires it no more. Others that hold it go on, and it stays in the store. Safe twice. Does nothing if it is detached. */
  close(): Promise<void>
}

export interface ScheduleCalls {
  /**
   * Adds a job at each instant while this queue is open, or with `detached`, while any process works the type. However
   * many processes take part, each instant fires once.
   */
  schedule<Input>(
    type: JobType<unknown, unknown, unknown, Input>,
    options: Schedules.Options<NoInfer<Input>>,
  ): Promise<Schedule>
  /** Every schedule in the store, by name. Where there may be many, use `listSchedules`. */
  schedules(): Promise<ReadonlyArray<Schedules.ScheduleInfo>>
  /** One page of the store's schedules, by name. */
  listSchedules(options?: Schedules.ListOptions): Promise<Schedules.Page>
  getSchedule(name: string): Promise<Schedules.ScheduleInfo>
  /** No process fires the schedule until it is resumed. Its jobs go on. */
  pauseSchedule(name: string): Promise<Schedules.ScheduleInfo>
  /** Ends a pause. The schedule's `missed` says what becomes of the runs that fell due in it. */
  resumeSchedule(name: string): Promise<Schedules.ScheduleInfo>
  /** Adds a run of the schedule now, under its `whenBusy`. */
  runNow(name: string): Promise<Added>
  /** Removes a schedule from the store, which stops it in every process, and says whether it was there. */
  unschedule(name: string): Promise<boolean>
}

export const scheduleCalls = (handle: Handle): ScheduleCalls => ({
  schedule: async (type, options) => {
    const made = Schedules.make(type, options)
    // A process may store any number of detached schedules, so it keeps no scope for them.
    const { release } = options?.detached
      ? await handle.run(Effect.as(Effect.scoped(made), { release: () => Promise.resolve() }))
      : await handle.acquire(made)
    return { name: options.name ?? type.name, close: release, [asyncDispose]: release }
  },
  schedules: () => handle.run(Schedules.list),
  listSchedules: (options) => handle.run(Schedules.page(options)),
  getSchedule: (name) => handle.run(Schedules.get(name)),
  pauseSchedule: (name) => handle.run(Schedules.pause(name)),
  resumeSchedule: (name) => handle.run(Schedules.resume(name)),
  runNow: (name) => handle.run(Schedules.runNow(name)),
  unschedule: (name) => handle.run(Schedules.remove(name)),
})

/** The next instants at which such a schedule would fire. Throws `InvalidOption`. */
export const nextRuns = (options: Schedules.PreviewOptions): ReadonlyArray<Date> => {
  const answer = Effect.runSync(Effect.either(Schedules.nextRuns(options)))
  if (answer._tag === "Left") throw answer.left
  return answer.right
}
