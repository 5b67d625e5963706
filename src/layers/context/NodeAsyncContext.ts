import { AsyncLocalStorage, AsyncResource } from "node:async_hooks"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import { AsyncContext, type Snapshot } from "../../services/slots/AsyncContext.js"

const TYPE = "jobscope"

/** Not `AsyncLocalStorage.snapshot()`: on Node 20 that takes microseconds, and keeps what a task enters for the next. */
class NodeSnapshot extends AsyncResource implements Snapshot {
  run<A>(task: () => A): A {
    // `enterWith` writes to the resource that is current, so each task gets a copy.
    return this.runInAsyncScope(copy).runInAsyncScope(task)
  }
}

const copy = (): NodeSnapshot => new NodeSnapshot(TYPE)

/** Whether this process may hold any values. From Node 24 on they live in V8, and there is no telling. */
let inUse = !("_propagate" in AsyncLocalStorage.prototype)

/** A resource, while no `AsyncLocalStorage` has been used. Node refuses an empty type once async hooks are on. */
const whileUnused = (): AsyncResource | undefined => {
  try {
    return inUse ? undefined : new AsyncResource("", 0)
  } catch {
    inUse = true
    return undefined
  }
}

/** Made while there are no values, for tasks that were captured before the first use and run after it. */
const empty = whileUnused() && copy()

/** Shared by all captures in a process that uses no `AsyncLocalStorage`: one for each task cost a pool a quarter of its rate. */
const shared: Snapshot = {
  run: (task) => {
    const resource = whileUnused()
    return resource === undefined ? (empty as Snapshot).run(task) : resource.runInAsyncScope(task)
  },
}

const capture = (): Snapshot => (whileUnused() === undefined ? copy() : shared)

export const layer: Layer.Layer<AsyncContext> = Layer.succeed(AsyncContext, capture)

export const provide = <A, E, R>(effect: Effect.Effect<A, E, R>): Effect.Effect<A, E, R> =>
  Effect.provideService(effect, AsyncContext, capture)
