import * as Effect from "effect/Effect"
import { InvalidOption, JobNotFound, NotReschedulable, type StoreError } from "../Errors.js"
import { type Engine, withParts } from "../engine/Engine.js"
import { Expirer } from "../maintenance/Expirer.js"
import { type JobOptions, resolveJobOptions } from "../Policy.js"
import { JobStore, type Rescheduling } from "../store/Store.js"
import { checked, onlyKnown } from "../values/Options.js"
import { show } from "../values/Text.js"

/** What is left out stays as it is. `delay` counts from now. */
export type RescheduleOptions = Pick<JobOptions, "delay" | "at" | "priority">

const changeOf = (options: RescheduleOptions): Rescheduling => {
  onlyKnown(options, ["delay", "at", "priority"])
  const { delay, at, priority } = resolveJobOptions(options)
  if (Object.values(options).every((value) => value === undefined)) {
    throw new InvalidOption({ option: "delay", message: 'Give "delay", "at" or "priority". "delay: 0" runs it now.' })
  }
  return {
    delay: options.delay === undefined ? null : delay,
    at,
    priority: options.priority === undefined ? null : priority,
  }
}

const refusals = {
  started: "it has started, or is being stopped. Cancel it and add a new job",
  finished: "it has finished. Retry it, or add a new job",
}

/** Changes when a job that has not started is due, or its priority. */
export const reschedule = (
  id: string,
  options: RescheduleOptions,
): Effect.Effect<void, InvalidOption | JobNotFound | NotReschedulable | StoreError, Engine> =>
  Effect.gen(function* () {
    const change = yield* checked(() => changeOf(options))
    const expirer = yield* Expirer
    yield* expirer.catchUp
    const verdict = yield* (yield* JobStore).reschedule(id, change)
    if (verdict === "rescheduled") return expirer.invalidate()
    if (verdict === "not-found") return yield* new JobNotFound({ id })
    return yield* new NotReschedulable({ id, message: `Job ${show(id)} cannot be rescheduled: ${refusals[verdict]}.` })
  }).pipe(withParts)
