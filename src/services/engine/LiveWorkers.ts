import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import type * as Scope from "effect/Scope"
import { AsyncContext, type Capture } from "../slots/AsyncContext.js"

/** Drains within `deadline` milliseconds, or the worker's own `drain`. A second call can only bring that closer. */
type Drain = (deadline?: number) => Effect.Effect<void>

export interface LiveWorker {
  readonly type: string
  readonly drain: Drain
  readonly handBack: () => void
  /** The first step of a drain, at once. */
  readonly stopClaiming: () => void
  /** Slots that run an attempt. */
  readonly busy: () => number
  /** Leaves this many of its slots unused, for the attempts of a worker whose place it takes. */
  readonly reserve: (slots: number) => void
}

export interface LiveWorkersService {
  /** Closing the scope drains the worker. */
  readonly register: (worker: LiveWorker) => Effect.Effect<void, never, Scope.Scope>
  /** Has the workers of `types` give the store back the jobs that they have claimed and not started. */
  readonly handBack: (types: ReadonlyArray<string>) => void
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
    const workers = new Set<LiveWorker>()
    return {
      capture,
      register: (worker) =>
        Effect.acquireRelease(
          Effect.sync(() => void workers.add(worker)),
          () => Effect.map(worker.drain(), () => workers.delete(worker)),
        ),
      handBack: (types) => {
        for (const worker of workers) if (types.includes(worker.type)) worker.handBack()
      },
      drainAll: (deadline) =>
        Effect.suspend(() =>
          Effect.forEach([...workers], ({ drain }) => drain(deadline), { concurrency: "unbounded", discard: true }),
        ),
    }
  }),
)
