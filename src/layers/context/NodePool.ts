// `Pool` as the package exports it: its tasks keep their callers' `AsyncLocalStorage` values.
import * as Pool from "../../services/pool/Pool.js"
import { provide } from "./NodeAsyncContext.js"

export type {
  EffectOptions,
  EffectPool,
  Finish,
  Gathered,
  Inputs,
  MapOptions,
  Options,
  Outcome,
  Pool,
  PoolError,
  Refusal,
  RunningBatch,
  RunningTask,
  Stats,
  Task,
  TaskInfo,
} from "../../services/pool/Pool.js"

/** A pool that runs `handler` for each task, or with `batch` for several. Closing the scope drains it. */
export const make = ((...given: Parameters<typeof Pool.make>) => provide(Pool.make(...given))) as typeof Pool.make

/** A pool with no handler of its own: it runs effects of any type under one set of policies. */
export const ofEffects: typeof Pool.ofEffects = (options) => provide(Pool.ofEffects(options))
