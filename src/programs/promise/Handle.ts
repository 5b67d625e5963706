import * as Effect from "effect/Effect"
import * as ExecutionStrategy from "effect/ExecutionStrategy"
import * as Exit from "effect/Exit"
import * as Layer from "effect/Layer"
import * as Runtime from "effect/Runtime"
import * as Scope from "effect/Scope"
import { StoreError } from "../../services/Errors.js"
import * as Engine from "../../services/engine/Engine.js"
import { LiveWorkers } from "../../services/engine/LiveWorkers.js"
import type { DurationInput } from "../../services/values/Durations.js"
import * as Durations from "../../services/values/Durations.js"
import { type Run, unwrapping } from "./Unwrap.js"

/** An open engine, for code that has no Scope of its own. */
export interface Handle {
  /** Runs an operation. Closing waits for it. */
  readonly run: Run<Engine.Engine>
  /** Runs a wait. Closing ends it with an error. */
  readonly watch: Run<Engine.Engine>
  /** Runs what is safe on a closed engine too. */
  readonly always: Run<Engine.Engine>
  /** Starts something that lives until its `release` is called or the handle closes. */
  readonly acquire: <A, E>(
    effect: Effect.Effect<A, E, Engine.Engine | Scope.Scope>,
  ) => Promise<{ readonly value: A; readonly release: () => Promise<void> }>
  readonly close: (drain?: DurationInput) => Promise<void>
}

const bare = unwrapping(Runtime.defaultRuntime)

const closedError = (): StoreError =>
  new StoreError({ reason: "unavailable", message: "This store has been closed. Open it again to use it." })

export const make = async <E>(layer: Layer.Layer<Engine.Engine, E>): Promise<Handle> => {
  const root = Effect.runSync(Scope.make())
  const runtime = await bare(
    Layer.toRuntime(layer).pipe(
      Scope.extend(root),
      Effect.onError(() => Scope.close(root, Exit.void)),
    ),
  )
  const unguarded = unwrapping(runtime)
  const workers = await unguarded(Engine.part(LiveWorkers))
  const parts = Effect.runSync(Scope.fork(root, ExecutionStrategy.parallel))
  const pending = new Set<Promise<unknown>>()
  let closing: Promise<void> | undefined
  let closed = false

  const watch: Handle["watch"] = (effect, signal) =>
    closed ? Promise.reject(closedError()) : unguarded(effect, signal)

  const run: Handle["run"] = (effect, signal) => {
    const operation = watch(effect, signal)
    const ended: Promise<unknown> = operation.then(
      () => pending.delete(ended),
      () => pending.delete(ended),
    )
    pending.add(ended)
    // A new promise, so that a failure that nobody handles is still reported.
    return operation.then()
  }

  const acquire: Handle["acquire"] = async (effect) => {
    if (closing !== undefined) throw closedError()
    const scope = Effect.runSync(Scope.fork(parts, ExecutionStrategy.sequential))
    const release = Scope.close(scope, Exit.void)
    const value = await run(Effect.onError(Scope.extend(effect, scope), () => release))
    return { value, release: () => unguarded(release) }
  }

  const shutDown = async (drain: number | undefined): Promise<void> => {
    // Workers that are still starting must be there to be drained. Handlers may use the store while they drain.
    await Promise.all([unguarded(workers.drainAll(drain)), ...pending])
    await unguarded(workers.drainAll(drain))
    await unguarded(Scope.close(parts, Exit.void))
    closed = true
    await Promise.all(pending)
    await bare(Scope.close(root, Exit.void))
  }

  const close: Handle["close"] = async (given) => {
    const drain = given === undefined ? undefined : Durations.toMillis("drain", given, { endless: true })
    if (closing === undefined) closing = shutDown(drain)
    else if (drain !== undefined) await unguarded(workers.drainAll(drain))
    await closing
  }

  return { run, watch, always: unguarded, acquire, close }
}
