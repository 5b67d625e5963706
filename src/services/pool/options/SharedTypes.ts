import * as Data from "effect/Data"
import type * as Policy from "../../Policy.js"
import type { DurationInput } from "../../values/Durations.js"

// What users see of a pool, the same with Effect and with Promises.

/** The pool is closing or closed. Nothing was added. */
export class PoolClosed extends Data.TaggedError("PoolClosed") {
  override get message(): string {
    return "The pool is closed and takes no more tasks. Add them before closing it, or inside its scope."
  }
}

/** The policies, and what only a pool has. */
export interface PoolPolicy<Input> extends Omit<Policy.Policy<Input>, "backoff"> {
  /** Unfinished tasks that the pool takes beyond those its slots can hold. Default 10,000. */
  readonly capacity?: number | undefined
  /** At capacity, `wait` (default) holds `submit` back; `reject` refuses `submit` and `run` with `LimitExceeded`. */
  readonly whenFull?: "wait" | "reject" | undefined
  /** How long closing lets accepted tasks go on before it cancels them. Default 30 s; `"forever"` is allowed. */
  readonly drain?: DurationInput | undefined
}

export interface MapOptions {
  /** `input` (default) or `completion`. */
  readonly order?: "input" | "completion" | undefined
  /** Inputs read ahead of those the slots can hold. Default: as many again; with `key`, at least 1,000; at most `capacity`. */
  readonly buffer?: number | undefined
}

export interface Stats {
  /** Tasks that are delayed, or between attempts. */
  readonly scheduled: number
  readonly queued: number
  readonly running: number
  /** Tasks that wait for other tasks, and hold no slot. */
  readonly waiting: number
  readonly succeeded: number
  readonly failed: number
  readonly cancelled: number
  /** Slots that exist, busy or idle. */
  readonly slots: number
  /** Handlers that are still running past their grace. */
  readonly stuck: number
}

/** How the task for one input ended. `index` is the input's place among the inputs, or the child's among the children, from 0. */
export type Outcome<Input, Output, Failure> = { readonly index: number; readonly input: Input } & (
  | { readonly state: "succeeded"; readonly result: Output; readonly error?: undefined }
  | { readonly state: "failed" | "cancelled"; readonly result?: undefined; readonly error: Failure }
)

/** A finishing step makes the type that the handler does; after a handler that makes nothing, any type. */
// biome-ignore lint/suspicious/noConfusingVoidType: it is what such a handler returns
export type Finished<Value> = [Value] extends [void] ? unknown : Value

export interface Gathered<Input, Output, Failure> {
  readonly results: Array<Output>
  readonly failures: Array<{ readonly index: number; readonly input: Input; readonly error: Failure }>
}

export interface TaskInfo {
  readonly id: string
  /** From 1. */
  readonly attempt: number
  readonly key: string | null
}

export interface Slot<Resource> {
  /** Aborts when the attempt is cancelled or times out. */
  readonly signal: AbortSignal
  /** What the `resource` option made for this slot. */
  readonly resource: Resource
}

/** The second argument of a batch handler. Its signal aborts on a timeout, or when all its tasks are cancelled. */
export interface RunningBatch<Task, Resource = undefined> extends Slot<Resource> {
  /** One for each input, in the same order, each with a signal of its own. */
  readonly tasks: ReadonlyArray<Task>
}
