import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as RcRef from "effect/RcRef"
import type * as Scope from "effect/Scope"
import type { InvalidOption, StoreError } from "../Errors.js"
import type { ScheduleRecord } from "../store/Records.js"
import type { Plan } from "./Spec.js"

interface Firer {
  /** Tells of a change that this process has made in the store, or with `null` a removal, so that it counts at once. */
  readonly changed: (name: string, record: ScheduleRecord | null) => void
}

export interface HeldFirer extends Firer {
  /** Stores the schedule, and fires it until the scope closes or it is removed. */
  readonly hold: (plan: Plan) => Effect.Effect<void, InvalidOption | StoreError, Scope.Scope>
}

export interface DetachedFirer extends Firer {
  /** Fires the type's detached schedules until the scope closes. */
  readonly serve: (type: string) => Effect.Effect<void, never, Scope.Scope>
}

export interface SchedulerService extends HeldFirer, DetachedFirer {}

/** Fires the schedules that this process holds, and the detached ones of the types that it works. */
export class Scheduler extends Context.Tag("jobscope/Scheduler")<Scheduler, SchedulerService>() {}

/**
 * Runs each firer only while it is used, so that other processes have no timer. They are parameters because programs
 * with no store import this tag too, and should not load the cron parser.
 */
export const layer = <R>(
  startHeld: Effect.Effect<HeldFirer, never, R>,
  startDetached: Effect.Effect<DetachedFirer, never, R>,
): Layer.Layer<Scheduler, never, Exclude<R, Scope.Scope>> =>
  Layer.scoped(
    Scheduler,
    Effect.gen(function* () {
      const running = new Set<Firer>()
      const onDemand = <A extends Firer>(start: Effect.Effect<A, never, R>) =>
        RcRef.make({
          acquire: Effect.tap(start, (firer) => {
            running.add(firer)
            return Effect.addFinalizer(() => Effect.sync(() => running.delete(firer)))
          }),
        })
      const held = yield* onDemand(startHeld)
      const detached = yield* onDemand(startDetached)
      return {
        hold: (plan) => Effect.flatMap(RcRef.get(held), ({ hold }) => hold(plan)),
        serve: (type) => Effect.flatMap(RcRef.get(detached), ({ serve }) => serve(type)),
        changed: (name, record) => {
          for (const firer of running) firer.changed(name, record)
        },
      }
    }),
  ) as Layer.Layer<Scheduler, never, Exclude<R, Scope.Scope>>
