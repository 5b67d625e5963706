import * as Effect from "effect/Effect"
import * as ExecutionStrategy from "effect/ExecutionStrategy"
import * as Exit from "effect/Exit"
import * as Scope from "effect/Scope"
import type { Refusal } from "../../services/catalog/Admission.js"
import { AT_START } from "../../services/config/JobSection.js"
import type { StoreError } from "../../services/Errors.js"
import type { Engine } from "../../services/engine/Engine.js"
import * as Jobs from "../../services/jobs/Jobs.js"
import * as Schedules from "../../services/jobs/Schedules.js"
import type { Plan } from "./Plan.js"

/** Holds a config's schedules in place of those that it held before. */
export type Hold = (plan: Plan) => Effect.Effect<void, Refusal | StoreError, Engine>

/** The new ones are held before the old ones are let go, so a schedule that is in both misses no instant. */
export const make: Effect.Effect<Hold, never, Scope.Scope> = Effect.map(Effect.scope, (parent) => {
  let held: Scope.CloseableScope | undefined
  return ({ source, jobs }) =>
    Effect.gen(function* () {
      if (source === undefined) return
      // With its name given, a schedule replaces the one that is running.
      const schedules = jobs.flatMap(({ type, schedules }) =>
        schedules.map(({ options, plan: { name } }) => ({ ...options, type, name })),
      )
      const scope = yield* Scope.fork(parent, ExecutionStrategy.sequential)
      yield* Effect.onError(Scope.extend(Schedules.makeAll(source, schedules), scope), () =>
        Scope.close(scope, Exit.void),
      )
      if (held !== undefined) yield* Scope.close(held, Exit.void)
      held = scope
    })
})

/** Adds the runs of `@reboot`. One that the last shutdown handed back, or that another service has, is not added again. */
export const addStartRuns = (plan: Plan) =>
  Effect.forEach(plan.jobs, ({ type, section }) =>
    Effect.forEach(section.atStart, ({ options }, index) => {
      const { payload, priority }: Schedules.Options = options
      const added = Jobs.add(type, payload as never, { priority, unique: `${AT_START}:${index}` })
      return Effect.catchTag(added, "Busy", ({ message }) =>
        Effect.logWarning(`A run at start was left out: ${message}`),
      )
    }),
  )
