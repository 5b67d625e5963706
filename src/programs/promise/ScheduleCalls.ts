import * as Effect from "effect/Effect"
import type { JobType } from "../../services/catalog/JobType.js"
import * as Schedules from "../../services/jobs/Schedules.js"
import type { Added } from "../../services/store/Store.js"
import { asyncDispose } from "./Dispose.js"
import type { Handle } from "./Handle.js"

/** A schedule that this process holds. */
export interface Schedule extends AsyncDisposable {
  readonly name: string
  /** This process fires it no more. Others that hold it go on, and it stays in the store. Safe twice. */
  close(): Promise<void>
}

export interface ScheduleCalls {
  /** Adds a job at each instant while this queue is open. However many processes hold it, each instant fires once. */
  schedule<Input>(
    type: JobType<unknown, unknown, unknown, Input>,
    options: Schedules.Options<NoInfer<Input>>,
  ): Promise<Schedule>
  /** Every schedule in the store, by name. */
  schedules(): Promise<ReadonlyArray<Schedules.ScheduleInfo>>
  /** Adds a run of the schedule now, under its `whenBusy`. */
  runNow(name: string): Promise<Added>
  /** Removes a schedule from the store, which stops it in every process, and says whether it was there. */
  unschedule(name: string): Promise<boolean>
}

export const scheduleCalls = (handle: Handle): ScheduleCalls => ({
  schedule: async (type, options) => {
    const { release } = await handle.acquire(Schedules.make(type, options))
    return { name: options.name ?? type.name, close: release, [asyncDispose]: release }
  },
  schedules: () => handle.run(Schedules.list),
  runNow: (name) => handle.run(Schedules.runNow(name)),
  unschedule: (name) => handle.run(Schedules.remove(name)),
})

/** The next instants at which such a schedule would fire. Throws `InvalidOption`. */
export const nextRuns = (options: Schedules.PreviewOptions): ReadonlyArray<Date> => {
  const answer = Effect.runSync(Effect.either(Schedules.nextRuns(options)))
  if (answer._tag === "Left") throw answer.left
  return answer.right
}
