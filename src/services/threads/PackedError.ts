// Errors in a form that can be sent between threads. Threads load this file, so it imports no Effect.
import { detailsOf, type ErrorDetails, errorFrom } from "../values/ErrorDetails.js"

export interface PackedError {
  readonly details: ErrorDetails
  readonly fields: Readonly<Record<string, unknown>>
}

export type Outcome = { readonly value: unknown } | { readonly error: PackedError }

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

/** The reason of a signal in a thread: what `Stopped` is in the main one. */
export const stoppedError = (reason: string): Error =>
  Object.assign(new Error(`The job was asked to stop (${reason}).`), { name: "AbortError", _tag: "Stopped", reason })
