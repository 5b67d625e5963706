import type { MessagePort } from "node:worker_threads"
import type { Arguments, Notice, Request } from "../../services/attempts/JobContext.js"
import type { Call } from "../../services/threads/ModuleCall.js"
import { detailsOf, type ErrorDetails, errorFrom } from "../../services/values/ErrorDetails.js"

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
  "parent",
  "timeout",
  "child-failed",
  "worker-lost",
  "shutdown",
] as const

export interface PackedError {
  readonly details: ErrorDetails
  readonly fields: Readonly<Record<string, unknown>>
}

export type Outcome = { readonly value: unknown } | { readonly error: PackedError }

export type ToThread =
  | { readonly kind: "stop"; readonly job: number }
  | { readonly kind: "answer"; readonly request: number; readonly outcome: Outcome }

export type FromThread =
  | { readonly kind: "notice"; readonly job: number; readonly method: Notice; readonly given: Arguments }
  | {
      readonly kind: "request"
      readonly request: number
      readonly job: number
      readonly method: Request
      readonly given: Arguments
      /** What a `unique` function made of each payload. */
      readonly uniques: ReadonlyArray<unknown> | undefined
    }
  /** `failed` holds the errors among a batch's answers, by place. */
  | { readonly kind: "done"; readonly outcome: Outcome; readonly failed: ReadonlyArray<[number, PackedError]> }

const isError = (value: unknown): boolean => value instanceof Error

const cloneable = (value: unknown): boolean => {
  try {
    structuredClone(value)
    return true
  } catch {
    return false
  }
}

/** Cloning an error drops its own properties, and the tag and `delay` among them decide about retries. */
export const pack = (error: unknown): PackedError => {
  const { cause, _tag, delay } = Object(error)
  const own = typeof error === "object" && error !== null ? { ...error } : {}
  // A `Duration` does not survive cloning. An `Error` as the cause would lose its `code`, so it goes in `details`.
  const fields = { ...own, cause, _tag, delay: delay?.toJSON?.().millis ?? delay }
  const isSent = ([name, value]: [string, unknown]): boolean =>
    value !== undefined && !(["cause", "errors"].includes(name) && [value].flat().some(isError)) && cloneable(value)
  return { details: detailsOf(error), fields: Object.fromEntries(Object.entries(fields).filter(isSent)) }
}

export const unpack = ({ details, fields }: PackedError): Error => Object.assign(errorFrom(details), fields)
