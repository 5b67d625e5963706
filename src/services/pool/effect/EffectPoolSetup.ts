import * as Effect from "effect/Effect"
import * as ExecutionStrategy from "effect/ExecutionStrategy"
import * as Exit from "effect/Exit"
import { identity } from "effect/Function"
import * as Scope from "effect/Scope"
import { readEffectItem } from "../../attempts/Verdict.js"
import { type InvalidOption, invalidOption } from "../../Errors.js"
import { effectLauncher } from "../../slots/Launch.js"
import { asEffect, checked } from "../../values/Options.js"
import type { PoolController } from "../control/PoolController.js"
import * as PoolSetup from "../control/PoolSetup.js"
import type { TaskApi } from "../control/TaskCalls.js"
import * as PoolSettings from "../options/PoolSettings.js"
import type { Options } from "./EffectPoolTypes.js"

/** A pool that runs an Effect handler. `close` does what closing the scope does, and every caller waits for it. */
export const start = <R>(
  given: unknown,
  options: Options<never, unknown, unknown, R> & { readonly finish?: unknown },
): Effect.Effect<
  { readonly controller: PoolController; readonly close: Effect.Effect<void> },
  InvalidOption,
  R | Scope.Scope
> =>
  Effect.gen(function* () {
    const settings = yield* checked(() => {
      const settings = PoolSettings.resolve(given, options)
      const { resource } = options
      if (resource === undefined || Effect.isEffect(resource)) return settings
      throw invalidOption("resource", "an Effect, such as Effect.acquireRelease(open, close)", resource)
    })
    const launch = yield* effectLauncher<never>()
    const scope = yield* Effect.flatMap(Effect.scope, (outer) => Scope.fork(outer, ExecutionStrategy.sequential))
    const closed = yield* Effect.makeLatch()
    yield* Scope.addFinalizer(scope, closed.open)
    const api: TaskApi = {
      launch: (attempt, call, done) =>
        launch(
          attempt,
          () => asEffect("The handler", call() as Effect.Effect<unknown>, "For async functions use createPool."),
          done,
        ),
      spawn: (...given) => Effect.try({ try: () => controller.spawn(...given), catch: identity }),
      readItem: readEffectItem,
    }
    const { resource, finish } = options
    const running = PoolSetup.make({ settings, api, handler: given, finish, resource })
    const controller: PoolController = yield* running.pipe(Scope.extend(scope), Effect.uninterruptible)
    // A scope that is already closing does not make a second caller wait.
    const close = Effect.uninterruptible(Effect.zipRight(Scope.close(scope, Exit.void), closed.await))
    yield* Effect.addFinalizer(() => close)
    return { controller, close }
  })
