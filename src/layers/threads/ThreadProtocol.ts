import type { MessagePort } from "node:worker_threads"
import type { Arguments, Notice, Request } from "../../services/attempts/JobContext.js"
import type { Call } from "../../services/threads/ModuleCall.js"
import type { Outcome, PackedError } from "../../services/threads/PackedError.js"

/** What a thread is given: a call, or with none, a request for the module's functions. */
export interface Task {
  readonly url: string
  readonly call: Call | null
  /** For this task alone, so that what a finished job left running cannot send messages as the next job. */
  readonly port: MessagePort
  /** Read by a thread that is too busy for messages: `BACKLOG`, then a stop reason for the call and for each job. */
  readonly shared: Int32Array
}

/** The cell that counts the size of the notices sent and not yet read. */
export const BACKLOG = 0
export const cellOf = (job: number): number => job + 2
export const weightOf = ([first]: Arguments): number =>
  Math.min(typeof first === "string" ? first.length : 0, 2 ** 20) + 256

/** A stop's cell holds its place in this list, from 1. */
export const reasons = [
  "requested",
  "replaced",
  "expired",
  "parent",
  "timeout",
  "child-failed",
  "worker-lost",
  "shutdown",
  "parked",
] as const

/** What a thread says outside any task. It shares `parentPort` with the user's module, hence the name of the tag. */
export type Status = { readonly jobscope: "free" } | { readonly jobscope: "stray"; readonly message: string }

export type ToThread =
  | { readonly kind: "stop"; readonly job: number; readonly reason: (typeof reasons)[number] }
  | { readonly kind: "answer"; readonly request: number; readonly outcome: Outcome }

export type FromThread =
  | { readonly kind: "notice"; readonly job: number; readonly method: Notice; readonly given: Arguments }
  | {
      readonly kind: "request"
      readonly request: number
      readonly job: number
      readonly method: Request | "steps"
      readonly given: Arguments
      /** What a `unique` function made of each payload. */
      readonly uniques: ReadonlyArray<unknown> | undefined
    }
  /** `failed` holds the errors among a batch's answers, by place. */
  | { readonly kind: "done"; readonly outcome: Outcome; readonly failed: ReadonlyArray<[number, PackedError]> }
