import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as RcRef from "effect/RcRef"
import type * as Scope from "effect/Scope"
import type { InvalidOption, StoreError } from "../Errors.js"
import type { Plan } from "./Spec.js"

export interface SchedulerService {
  /** Stores the schedule, and fires it until the scope closes or it is removed. */
  readonly hold: (plan: Plan) => Effect.Effect<void, InvalidOption | StoreError, Scope.Scope>
  /** Stops firing a schedule that this process has removed from the store. */
  readonly forget: (name: string) => Effect.Effect<void>
}

/** Fires the schedules that this process holds. */
export class Scheduler extends Context.Tag("jobscope/Scheduler")<Scheduler, SchedulerService>() {}

/**
 * Runs `start` only while a schedule is held, so that other processes have no timer. It is a parameter because programs
 * with no store import this tag too, and should not load the cron parser.
 */
export const layer = <R>(
  start: Effect.Effect<SchedulerService, never, R>,
): Layer.Layer<Scheduler, never, Exclude<R, Scope.Scope>> =>
  Layer.scoped(
    Scheduler,
    Effect.map(RcRef.make({ acquire: start }), (running) => ({
      hold: (plan) => Effect.flatMap(RcRef.get(running), ({ hold }) => hold(plan)),
      forget: (name) => Effect.scoped(Effect.flatMap(RcRef.get(running), ({ forget }) => forget(name))),
    })),
  )
