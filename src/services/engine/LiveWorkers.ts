import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import type * as Scope from "effect/Scope"
import { AsyncContext, type Capture } from "../slots/AsyncContext.js"

/** Drains within `deadline` milliseconds, or the worker's own `drain`. A second call can only bring that closer. */
type Drain = (deadline?: number) => Effect.Effect<void>

export interface LiveWorkersService {
  /** Closing the scope drains the worker. */
  readonly register: (drain: Drain) => Effect.Effect<void, never, Scope.Scope>
  /** Drains all workers side by side. */
  readonly drainAll: Drain
  /** Takes the async context in which a worker is being started. */
  readonly capture: Capture
}

/** The engine's live workers. */
export class LiveWorkers extends Context.Tag("jobscope/LiveWorkers")<LiveWorkers, LiveWorkersService>() {}

export const layer: Layer.Layer<LiveWorkers> = Layer.effect(
  LiveWorkers,
  Effect.map(AsyncContext, (capture): LiveWorkersService => {
    const workers = new Set<Drain>()
    return {
      capture,
      register: (drain) =>
        Effect.acquireRelease(
          Effect.sync(() => void workers.add(drain)),
          () => Effect.map(drain(), () => workers.delete(drain)),
        ),
      drainAll: (deadline) =>
        Effect.suspend(() =>
          Effect.forEach([...workers], (drain) => drain(deadline), { concurrency: "unbounded", discard: true }),
        ),
    }
  }),
)
