import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as ExecutionStrategy from "effect/ExecutionStrategy"
import * as Exit from "effect/Exit"
import { identity } from "effect/Function"
import * as Scope from "effect/Scope"
import { type InvalidOption, invalidOption } from "../Errors.js"
import { effectLauncher } from "../slots/Launch.js"
import { asEffect, checked } from "../values/Options.js"
import type { Core } from "./Core.js"
import type { Ending } from "./Entry.js"
import * as PoolSettings from "./PoolSettings.js"
import * as Setup from "./Setup.js"
import type { Options } from "./Types.js"
import { childrenOf, inputOf, isFinishing, type Style, View } from "./Views.js"

type Step = (...given: Array<unknown>) => Effect.Effect<unknown, unknown>

const readItem = (item: unknown): Ending | undefined => {
  if (Exit.isExit(item)) return item
  return Either.isEither(item) ? Exit.fromEither(item) : undefined
}

/** A core that runs an Effect handler. `close` does what closing the scope does, and every caller waits for it. */
export const start = <R>(
  given: unknown,
  options: Options<never, unknown, unknown, R> & { readonly finish?: unknown },
): Effect.Effect<{ readonly core: Core; readonly close: Effect.Effect<void> }, InvalidOption, R | Scope.Scope> =>
  Effect.gen(function* () {
    const settings = yield* checked(() => {
      const settings = PoolSettings.resolve(given, options)
      const { resource } = options
      if (resource === undefined || Effect.isEffect(resource)) return settings
      throw invalidOption("resource", "an Effect, such as Effect.acquireRelease(open, close)", resource)
    })
    const [handler, finish] = [given as Step, options.finish as Step | undefined]
    const launch = yield* effectLauncher<never>()
    const scope = yield* Effect.flatMap(Effect.scope, (outer) => Scope.fork(outer, ExecutionStrategy.sequential))
    const closed = yield* Effect.makeLatch()
    yield* Scope.addFinalizer(scope, closed.open)
    const style: Style = { spawn: (...given) => Effect.try({ try: () => core.spawn(...given), catch: identity }) }
    const core: Core = yield* Setup.make({
      settings,
      readItem,
      resource: options.resource,
      hasFinish: finish !== undefined,
      launch: (run, resource, done) => {
        const view = new View(style, run, resource)
        const step = () =>
          finish !== undefined && isFinishing(run)
            ? finish(run.entry.input, childrenOf(run.entry), view)
            : handler(inputOf(run), view)
        launch(run, () => asEffect("The handler", step(), "For async functions use createPool."), done)
      },
    }).pipe(Scope.extend(scope), Effect.uninterruptible)
    // A scope that is already closing does not make a second caller wait.
    const close = Effect.uninterruptible(Effect.zipRight(Scope.close(scope, Exit.void), closed.await))
    yield* Effect.addFinalizer(() => close)
    return { core, close }
  })
